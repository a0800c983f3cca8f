#include "brainwarp/core/Parallel.h"

#include <atomic>
#include <chrono>
#include <gtest/gtest.h>
#include <stdexcept>
#include <thread>
#include <vector>

namespace
{
using namespace itk::brainwarp;
using namespace std::chrono_literals;

constexpr std::size_t Heavy = 1000000000; // voxels, which are worth any number of threads

/** Each task waits for all the others, so this holds only if each has a thread. */
bool RunsAtOnce(unsigned int threads)
{
  const ThreadLimit limit(threads);
  const auto end = std::chrono::steady_clock::now() + 60s;
  std::atomic<unsigned int> arrived{ 0 };
  return threads == ParallelSum(threads, Heavy, [&](std::size_t) {
           ++arrived;
           while (arrived < threads && std::chrono::steady_clock::now() < end)
           {
             std::this_thread::yield();
           }
           return arrived == threads ? 1.0 : 0.0;
         });
}

TEST(ParallelFor, RunsEachTaskOnceForAnyCountsOfTasksAndThreads)
{
  for (std::size_t loop = 0; loop < 2000; ++loop)
  {
    const ThreadLimit limit(1 + loop % 5);
    std::vector<int> calls(loop % 37);
    ParallelFor(calls.size(), Heavy, [&](std::size_t index) { ++calls[index]; });
    ASSERT_EQ(calls, std::vector<int>(calls.size(), 1));
  }
}

TEST(ParallelFor, HasItsThreadsAgainAfterTheyHaveEndedIdle)
{
  EXPECT_TRUE(RunsAtOnce(4));
  std::this_thread::sleep_for(400ms);
  EXPECT_TRUE(RunsAtOnce(3));
}

TEST(ParallelFor, AllowsALoopWithinALoop)
{
  const ThreadLimit outer(3);
  const double total = ParallelSum(50, Heavy, [](std::size_t) {
    const ThreadLimit inner(2);
    return ParallelSum(10, Heavy, [](std::size_t index) { return static_cast<double>(index); });
  });
  EXPECT_EQ(total, 50 * 45);
}

TEST(ParallelFor, HandsOnAnExceptionAndWorksAfterwards)
{
  const ThreadLimit limit(3);
  EXPECT_THROW(ParallelFor(100, Heavy, [](std::size_t index) { static_cast<void>(std::vector<int>(99).at(index)); }),
               std::out_of_range);
  EXPECT_TRUE(RunsAtOnce(3));
}

TEST(ParallelForDeathTest, HasThreadsInAForkedProcess)
{
  EXPECT_TRUE(RunsAtOnce(2));
  EXPECT_EXIT(std::_Exit(RunsAtOnce(2) ? 0 : 1), testing::ExitedWithCode(0), "");
}
} // namespace
