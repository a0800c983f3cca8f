#include "brainwarp/core/Parallel.h"

#include "core/Team.h"
#include <algorithm>
#include <atomic>
#include <exception>
#include <itkMultiThreaderBase.h>
#include <mutex>
#include <numeric>
#include <vector>
#ifdef __SSE__
#  include <xmmintrin.h>
#endif

namespace itk::brainwarp
{
namespace
{
/** 0 while no ThreadLimit has set one. */
thread_local unsigned int threadLimit = 0;

/** Handing work to a thread costs about as much as a light pass over this many voxels. */
constexpr std::size_t VoxelsPerThread = 4000;

/** Decaying moments pass through the denormal range, where x86 processors are many times slower. */
class FlushDenormals
{
#ifdef __SSE__
public:
  FlushDenormals() { _mm_setcsr(m_Previous | _MM_FLUSH_ZERO_ON); }
  ~FlushDenormals() { _mm_setcsr(m_Previous); }

private:
  unsigned int m_Previous = _mm_getcsr();
#endif
};

/** Each thread starts on a run of tasks of its own, so that it finds the slices of the last loop in its own cache,
 * and then helps with the others' runs. */
class Work
{
public:
  Work(std::size_t count, std::size_t threads, const std::function<void(std::size_t)> & task)
    : m_Task(task)
    , m_Runs(threads)
  {
    for (std::size_t seat = 0; seat < threads; ++seat)
    {
      m_Runs[seat].next = count * seat / threads;
      m_Runs[seat].end = count * (seat + 1) / threads;
    }
  }

  /** Does tasks until none is left, from the run of one seat of the team on. It does not throw. */
  void Drain(std::size_t seat)
  {
    [[maybe_unused]] const FlushDenormals flush;
    const ThreadLimit nested(1);
    try
    {
      for (std::size_t turn = 0; turn < m_Runs.size(); ++turn)
      {
        Run & run = m_Runs[(seat + turn) % m_Runs.size()];
        for (std::size_t index = run.next++; index < run.end; index = run.next++)
        {
          m_Task(index);
        }
      }
    }
    catch (...)
    {
      this->Abandon(std::current_exception());
    }
  }

  void RethrowFailure() const
  {
    if (m_Failure)
    {
      std::rethrow_exception(m_Failure);
    }
  }

private:
  struct alignas(64) Run // a cache line each
  {
    std::atomic<std::size_t> next;
    std::size_t end;
  };

  /** Drops the tasks that have not begun, and keeps the first failure. */
  void Abandon(const std::exception_ptr & failure)
  {
    for (Run & run : m_Runs)
    {
      run.next = run.end;
    }
    const std::lock_guard lock(m_Mutex);
    if (!m_Failure)
    {
      m_Failure = failure;
    }
  }

  const std::function<void(std::size_t)> & m_Task;
  std::vector<Run> m_Runs;
  std::mutex m_Mutex;
  std::exception_ptr m_Failure;
};
} // namespace

ThreadLimit::ThreadLimit(unsigned int threads)
  : m_Previous(threadLimit)
{
  if (threads > 0)
  {
    threadLimit = threads;
  }
}

ThreadLimit::~ThreadLimit() { threadLimit = m_Previous; }

unsigned int ThreadLimit::Current()
{
  return threadLimit > 0 ? threadLimit : MultiThreaderBase::GetGlobalDefaultNumberOfThreads();
}

void ParallelFor(std::size_t count, std::size_t voxels, const std::function<void(std::size_t)> & task)
{
  const std::size_t worthwhile = std::min(count, voxels / VoxelsPerThread);
  const auto threads = std::clamp<std::size_t>(worthwhile, 1, ThreadLimit::Current());
  Work work(count, threads, task);
  if (threads == 1)
  {
    work.Drain(0);
  }
  else
  {
    RunInTeam(threads, [&](std::size_t seat) { work.Drain(seat); });
  }
  work.RethrowFailure();
}

double ParallelSum(std::size_t count, std::size_t voxels, const std::function<double(std::size_t)> & task)
{
  std::vector<double> parts(count);
  ParallelFor(count, voxels, [&](std::size_t index) { parts[index] = task(index); });
  return std::accumulate(parts.begin(), parts.end(), 0.0);
}
} // namespace itk::brainwarp
