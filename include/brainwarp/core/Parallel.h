#ifndef brainwarp_Parallel_h
#define brainwarp_Parallel_h

#include <cstddef>
#include <functional>

namespace itk::brainwarp
{
/** Limits the threads of all engine work that this thread starts while the object lives. 0 keeps the present limit,
 * which at first is ITK's global default. */
class ThreadLimit
{
public:
  explicit ThreadLimit(unsigned int threads);
  ~ThreadLimit();
  ThreadLimit(const ThreadLimit &) = delete;
  ThreadLimit & operator=(const ThreadLimit &) = delete;

  /** The limit that holds on this thread. */
  static unsigned int Current();

private:
  unsigned int m_Previous;
};

/** Runs task(0) to task(count - 1) in any order, on as many threads as `voxels` of work are worth.
 * The first exception reaches the caller. */
void ParallelFor(std::size_t count, std::size_t voxels, const std::function<void(std::size_t)> & task);

/** The sum of the tasks' results, added in index order so that it is the same for any number of threads. */
double ParallelSum(std::size_t count, std::size_t voxels, const std::function<double(std::size_t)> & task);
} // namespace itk::brainwarp

#endif
