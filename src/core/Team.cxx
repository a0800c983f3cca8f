#include "core/Team.h"

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>
#include <unistd.h>

namespace itk::brainwarp
{
namespace
{
using namespace std::chrono_literals;

/** Waking a sleeping core takes longer than most gaps between loops, so a thread first stays awake. */
template <typename TCondition>
void AwaitBriefly(const TCondition & isMet)
{
  const auto end = std::chrono::steady_clock::now() + 500us;
  while (!isMet() && std::chrono::steady_clock::now() < end)
  {
    std::this_thread::yield();
  }
}

class Team : public std::enable_shared_from_this<Team>
{
public:
  bool IsOfThisProcess() const { return m_Process == getpid(); }

  void Run(std::size_t seats, const std::function<void(std::size_t)> & job)
  {
    if (m_Job != nullptr) // a loop within a loop
    {
      job(0);
      return;
    }
    {
      const std::lock_guard lock(m_Mutex);
      this->Hire(seats - 1);
      m_Job = &job;
      m_FreeSeats = seats - 1;
    }
    m_Offered.notify_all();
    job(0);

    {
      const std::lock_guard lock(m_Mutex);
      m_FreeSeats = 0;
    }
    const auto isDone = [&] { return m_Busy == 0; };
    AwaitBriefly(isDone);
    std::unique_lock lock(m_Mutex);
    m_Done.wait(lock, isDone);
    m_Job = nullptr;
  }

private:
  void Hire(std::size_t helpers)
  {
    try
    {
      for (; m_Helpers < helpers; ++m_Helpers)
      {
        std::thread([team = this->shared_from_this()] { team->Help(); }).detach();
      }
    }
    catch (const std::system_error &) // NOLINT(bugprone-empty-catch): those that there are do all the work
    {}
  }

  void Help()
  {
    const auto isOffered = [&] { return m_FreeSeats > 0; };
    for (;;)
    {
      AwaitBriefly(isOffered);
      std::unique_lock lock(m_Mutex);
      if (!m_Offered.wait_for(lock, 200ms, isOffered))
      {
        --m_Helpers;
        return;
      }
      const std::size_t seat = m_FreeSeats--;
      ++m_Busy;
      lock.unlock();
      (*m_Job)(seat);
      lock.lock();
      --m_Busy;
      m_Done.notify_one();
    }
  }

  const pid_t m_Process = getpid();
  std::mutex m_Mutex;
  std::condition_variable m_Offered;
  std::condition_variable m_Done;
  const std::function<void(std::size_t)> * m_Job = nullptr;
  std::size_t m_Helpers = 0;
  // Written under the mutex, and watched without it.
  std::atomic<std::size_t> m_FreeSeats{ 0 };
  std::atomic<std::size_t> m_Busy{ 0 };
};
} // namespace

void RunInTeam(std::size_t seats, const std::function<void(std::size_t)> & job)
{
  thread_local std::shared_ptr<Team> team;
  if (!team || !team->IsOfThisProcess())
  {
    team = std::make_shared<Team>();
  }
  team->Run(seats, job);
}
} // namespace itk::brainwarp
