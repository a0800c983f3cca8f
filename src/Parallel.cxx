#include "brainwarp/Parallel.h"

#include <algorithm>
#include <atomic>
#include <exception>
#include <itkPlatformMultiThreader.h>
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
thread_local unsigned int threadLimit = 0;

/** Starting a thread costs about as much as a light pass over this many voxels. */
constexpr std::size_t VoxelsPerThread = 20000;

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

struct Work
{
  std::size_t count;
  const std::function<void(std::size_t)> & task;
  std::atomic<std::size_t> next{ 0 };
  std::mutex mutex{};
  std::exception_ptr failure{};

  void Drain()
  {
    [[maybe_unused]] const FlushDenormals flush;
    const ThreadLimit nested(1);
    try
    {
      for (std::size_t index = next++; index < count; index = next++)
      {
        task(index);
      }
    }
    catch (...)
    {
      next = count;
      const std::lock_guard lock(mutex);
      failure = failure ? failure : std::current_exception();
    }
  }
};

ITK_THREAD_RETURN_FUNCTION_CALL_CONVENTION DrainWork(void * info)
{
  static_cast<Work *>(static_cast<MultiThreaderBase::WorkUnitInfo *>(info)->UserData)->Drain();
  return ITK_THREAD_RETURN_DEFAULT_VALUE;
}
} // namespace

ThreadLimit::ThreadLimit(unsigned int threads)
  : m_Previous(threadLimit)
{
  threadLimit = threads > 0 ? threads : threadLimit;
}

ThreadLimit::~ThreadLimit() { threadLimit = m_Previous; }

unsigned int ThreadLimit::Current()
{
  return threadLimit > 0 ? threadLimit : MultiThreaderBase::GetGlobalDefaultNumberOfThreads();
}

void ParallelFor(std::size_t count, std::size_t voxels, const std::function<void(std::size_t)> & task)
{
  Work work{ count, task };
  const auto threads = std::min<std::size_t>({ count, voxels / VoxelsPerThread, ThreadLimit::Current() });
  if (threads <= 1)
  {
    work.Drain();
  }
  else
  {
    // Unlike ITK's pool, this threader keeps no thread between calls, so it works in a forked process.
    const auto threader = PlatformMultiThreader::New();
    threader->SetNumberOfWorkUnits(static_cast<ThreadIdType>(threads));
    threader->SetSingleMethod(DrainWork, &work);
    threader->SingleMethodExecute();
  }
  if (work.failure)
  {
    std::rethrow_exception(work.failure);
  }
}

double ParallelSum(std::size_t count, std::size_t voxels, const std::function<double(std::size_t)> & task)
{
  std::vector<double> parts(count);
  ParallelFor(count, voxels, [&](std::size_t index) { parts[index] = task(index); });
  return std::accumulate(parts.begin(), parts.end(), 0.0);
}
} // namespace itk::brainwarp
