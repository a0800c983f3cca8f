#ifndef brainwarp_ScalarVolume_h
#define brainwarp_ScalarVolume_h

#include "brainwarp/core/Geometry.h"
#include <memory>

namespace itk::brainwarp
{
/** A cache line of 64 bytes. */
constexpr int FloatsPerCacheLine = 16;

/** How a volume lies in memory, with x fastest. Strides and offsets count floats.
 *
 * Each row has room for a SIMD vector that starts at its last voxel; the padding holds zeros. */
struct Layout
{
  Layout() = default;
  explicit Layout(const Size3 & voxels);

  std::ptrdiff_t Offset(int x, int y, int z) const { return x + y * rowStride + z * sliceStride; }

  Size3 size{};
  std::ptrdiff_t rowStride = 0;
  std::ptrdiff_t sliceStride = 0;
};

/** A hint for a large buffer that has not been touched yet, which makes the first touch several times cheaper. */
void PreferHugePages(void * memory, std::size_t bytes);

/** One float a voxel, zero at first. It knows its size, but not where it lies; it moves, and copies only by Copy. */
class ScalarVolume
{
public:
  /** An empty volume, without memory. */
  ScalarVolume() = default;

  /** Throws if a side is under 1, or there are more than 2^31 voxels. */
  explicit ScalarVolume(const Size3 & size);

  /** False for an empty volume. */
  explicit operator bool() const { return m_Memory != nullptr; }

  const Layout & GetLayout() const { return m_Layout; }

  /** The address of the voxel at a Layout::Offset. */
  float * At(std::ptrdiff_t offset) { return m_Origin + offset; }
  const float * At(std::ptrdiff_t offset) const { return m_Origin + offset; }

  float & operator()(int x, int y, int z) { return *this->At(m_Layout.Offset(x, y, z)); }
  float operator()(int x, int y, int z) const { return *this->At(m_Layout.Offset(x, y, z)); }

  ScalarVolume Copy() const;

private:
  struct Release
  {
    std::size_t bytes;
    void operator()(float * memory) const;
  };

  Layout m_Layout;
  std::unique_ptr<float, Release> m_Memory{ nullptr, Release{ 0 } };
  float * m_Origin = nullptr; ///< Voxel (0, 0, 0), a little way into the memory.
};
} // namespace itk::brainwarp

#endif
