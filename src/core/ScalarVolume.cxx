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
// Large planes are mapped directly, as malloc would keep them after their release.
constexpr std::size_t SmallestMapping = std::size_t{ 1 } << 20;
#endif

float * AllocateZeros(std::size_t bytes)
{
#ifdef __linux__
  if (bytes >= SmallestMapping)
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
} // namespace

void PreferHugePages([[maybe_unused]] void * memory, [[maybe_unused]] std::size_t bytes)
{
#ifdef __linux__
  if (bytes >= SmallestMapping && std::align(sysconf(_SC_PAGESIZE), 1, memory, bytes) != nullptr)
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
  // Kernels read a little before the first voxel and after the last. They also walk many planes in step, which
  // would compete for the same cache sets if all began at the start of a page.
  constexpr std::ptrdiff_t CacheLine = 16; // floats
  static std::atomic<unsigned int> made{ 0 };
  const std::ptrdiff_t lead = CacheLine * (1 + made++ * 23 % 64);
  const std::ptrdiff_t count = lead + m_Layout.sliceStride * size[2] + CacheLine;
  if (*std::min_element(size.begin(), size.end()) < 1 ||
      count > std::numeric_limits<int>::max()) // gathers take 32-bit indices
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
  m_Origin = m_Memory.get() + lead;
}

void ScalarVolume::Release::operator()(float * memory) const
{
#ifdef __linux__
  if (bytes >= SmallestMapping)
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
