#ifndef brainwarp_ScalarVolume_h
#define brainwarp_ScalarVolume_h

#include "brainwarp/core/Geometry.h"
#include <memory>

namespace itk::brainwarp
{
/** How a volume lies in memory. Each row has room for a vector that starts at its last voxel; the padding holds zeros.
 */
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

/** One float a voxel, zero at first. */
class ScalarVolume
{
public:
  ScalarVolume() = default;
  explicit ScalarVolume(const Size3 & size);

  explicit operator bool() const { return m_Memory != nullptr; }

  const Layout & GetLayout() const { return m_Layout; }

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
  float * m_Origin = nullptr;
};

/** One vector a voxel of a grid: a displacement or a force. */
struct Field
{
  Field() = default;
  explicit Field(const Grid & where)
    : grid(where)
    , components{ ScalarVolume(where.size), ScalarVolume(where.size), ScalarVolume(where.size) }
  {}

  explicit operator bool() const { return static_cast<bool>(components[0]); }

  const Layout & GetLayout() const { return components[0].GetLayout(); }

  std::array<float *, 3> At(std::ptrdiff_t offset)
  {
    return { components[0].At(offset), components[1].At(offset), components[2].At(offset) };
  }
  std::array<const float *, 3> At(std::ptrdiff_t offset) const
  {
    return { components[0].At(offset), components[1].At(offset), components[2].At(offset) };
  }

  Vector3 Get(std::ptrdiff_t offset) const
  {
    return { *components[0].At(offset), *components[1].At(offset), *components[2].At(offset) };
  }

  void Set(std::ptrdiff_t offset, const Vector3 & vector)
  {
    for (unsigned int c = 0; c < 3; ++c)
    {
      *components[c].At(offset) = static_cast<float>(vector[c]);
    }
  }

  Grid grid;
  std::array<ScalarVolume, 3> components;
};
} // namespace itk::brainwarp

#endif
