#include "brainwarp/core/ScalarVolume.h"

#include "kernels/Lanes.h"
#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <itkMacro.h>
#include <limits>
#include <new>
#ifdef __linux__
#  include <sys/mman.h>
#  include <unistd.h>
#endif

namespace itk::brainwarp
{
namespace
{
#ifdef __linux__
/** Volumes of this many bytes are mapped directly, as malloc would keep them after their release. */
constexpr std::size_t SmallestMappedBytes = std::size_t{ 1 } << 20;
#endif

float * AllocateZeros(std::size_t bytes)
{
#ifdef __linux__
  if (bytes >= SmallestMappedBytes)
  {
    void * memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
    {
      return nullptr;
    }
    PreferHugePages(memory, bytes);
    return static_cast<float *>(memory);
  }
#endif
  return static_cast<float *>(std::calloc(bytes, 1));
}

/** The floats to leave before the first voxel of the next volume: whole cache lines, and at least one.
 *
 * Kernels walk many volumes in step, which would compete for the same cache sets if all began at the start of a page.
 * So successive volumes begin on different lines of it. */
std::ptrdiff_t NextLeadingMargin()
{
  constexpr unsigned int LinesPerPage = 64;
  constexpr unsigned int LinesBetweenVolumes = 23; // coprime to LinesPerPage, so that every line gets its turn
  static std::atomic<unsigned int> volumesMade{ 0 };
  const std::ptrdiff_t line = volumesMade++ * LinesBetweenVolumes % LinesPerPage;
  return FloatsPerCacheLine * (1 + line);
}
} // namespace

void PreferHugePages([[maybe_unused]] void * memory, [[maybe_unused]] std::size_t bytes)
{
#ifdef __linux__
  if (bytes >= SmallestMappedBytes && std::align(sysconf(_SC_PAGESIZE), 1, memory, bytes) != nullptr)
  {
    madvise(memory, bytes, MADV_HUGEPAGE);
  }
#endif
}

Layout::Layout(const Size3 & voxels)
  : size(voxels)
  , rowStride(kernels::RoundUp(voxels[0] + kernels::MaximumLanes - 1))
  , sliceStride(rowStride * voxels[1])
{}

ScalarVolume::ScalarVolume(const Size3 & size)
  : m_Layout(size)
{
  // Kernels read a little before the first voxel and after the last.
  const std::ptrdiff_t leadingMargin = NextLeadingMargin();
  const std::ptrdiff_t count = leadingMargin + m_Layout.sliceStride * size[2] + FloatsPerCacheLine;
  const bool isEmpty = *std::min_element(size.begin(), size.end()) < 1;
  const bool isTooLarge = count > std::numeric_limits<int>::max(); // gathers take 32-bit indices
  if (isEmpty || isTooLarge)
  {
    itkGenericExceptionMacro("A grid of " << size[0] << " x " << size[1] << " x " << size[2]
                                          << " voxels is empty or too large; the limit is 2^31 voxels.");
  }
  const std::size_t bytes = count * sizeof(float);
  m_Memory = { AllocateZeros(bytes), Release{ bytes } };
  if (!m_Memory)
  {
    throw std::bad_alloc();
  }
  m_Origin = m_Memory.get() + leadingMargin;
}

void ScalarVolume::Release::operator()(float * memory) const
{
#ifdef __linux__
  if (bytes >= SmallestMappedBytes)
  {
    munmap(memory, bytes);
    return;
  }
#endif
  std::free(memory);
}

ScalarVolume ScalarVolume::Copy() const
{
  ScalarVolume copy(m_Layout.size);
  std::copy_n(this->At(0), m_Layout.sliceStride * m_Layout.size[2], copy.At(0));
  return copy;
}
} // namespace itk::brainwarp
