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

/** Waking a sleeping core takes longer than most gaps between loops, so a thread first stays awake for this long. */
constexpr auto SpinTime = 500us;

/** A helper that has had no work for this long ends, so that an idle process keeps no threads. */
constexpr auto IdleTime = 200ms;

/** Returns once the condition is met, or after SpinTime. */
template <typename TCondition>
void AwaitBriefly(const TCondition & isMet)
{
  const auto end = std::chrono::steady_clock::now() + SpinTime;
  while (!isMet() && std::chrono::steady_clock::now() < end)
  {
    std::this_thread::yield();
  }
}

/** The helpers of one calling thread. They are detached, and each keeps the team alive until it ends. */
class Team : public std::enable_shared_from_this<Team>
{
public:
  /** False after a fork, which copies the team but not its threads. */
  bool IsOfThisProcess() const { return m_Process == getpid(); }

  void Run(std::size_t seats, const std::function<void(std::size_t)> & job)
  {
    if (m_Job != nullptr) // a loop within a loop
    {
      job(0);
      return;
    }
    this->Offer(seats - 1, job);
    job(0);
    this->WithdrawAndWait();
  }

private:
  void Offer(std::size_t helpers, const std::function<void(std::size_t)> & job)
  {
    {
      const std::lock_guard lock(m_Mutex);
      this->Hire(helpers);
      m_Job = &job;
      m_FreeSeats = helpers;
    }
    m_Offered.notify_all();
  }

  /** Closes the seats that are still free, and waits for the helpers that took one. */
  void WithdrawAndWait()
  {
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

  /** Starts threads until there are that many. */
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

  /** A helper's whole life. */
  void Help()
  {
    const auto isOffered = [&] { return m_FreeSeats > 0; };
    for (;;)
    {
      AwaitBriefly(isOffered);
      std::unique_lock lock(m_Mutex);
      if (!m_Offered.wait_for(lock, IdleTime, isOffered))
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
