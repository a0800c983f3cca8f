#include "filters/WindowSums.h"

#include "kernels/Lanes.h"
#include "kernels/Rows.h"

namespace itk::brainwarp
{
namespace
{
// Each slab of slices starts its sums afresh, which lets threads share the work, and bounds the drift of floats.
// It must be several windows thick for that start to cost little.
constexpr int ThinnestSlab = 24;
constexpr int RadiiPerSlab = 6;

constexpr float Enters = 1;
constexpr float Leaves = -1;

/** One slab's running sums: along z for each row of a slice, along y for one row, and then along x. */
class RunningSums
{
public:
  RunningSums(const Grid & grid, int radius, const std::vector<Summand> & summands)
    : m_Layout(grid.size)
    , m_Radius(radius)
    , m_Summands(summands)
    , m_Count(static_cast<std::ptrdiff_t>(summands.size()))
    , m_Margin(radius + 2 * kernels::MaximumLanes)
    , m_AlongZ(grid.size[1] * m_Count * m_Layout.rowStride)
    , m_AlongY(m_Count * (m_Layout.rowStride + 2 * m_Margin))
    , m_Sums(m_Count * m_Layout.rowStride)
  {}

  /** The slices must come in order. */
  void SumSlice(int z, bool startsSlab, const ConsumeSums & consume)
  {
    const int height = m_Layout.size[1];
    std::fill(m_AlongY.begin(), m_AlongY.end(), 0.0F);
    for (int y = -m_Radius; y < height; ++y)
    {
      const int entering = y + m_Radius;
      const int leaving = y - m_Radius - 1;
      if (entering < height)
      {
        this->MoveAlongZ(entering, z, startsSlab);
        this->AddAlongY(entering, Enters);
      }
      if (leaving >= 0)
      {
        this->AddAlongY(leaving, Leaves);
      }
      if (y >= 0)
      {
        this->SumAlongX();
        consume({ 0, y, z, m_Layout.size[0], m_Layout.Offset(0, y, z) }, m_Sums.data());
      }
    }
  }

private:
  float * AlongZ(int y, std::ptrdiff_t summand) { return &m_AlongZ[(y * m_Count + summand) * m_Layout.rowStride]; }
  float * AlongY(std::ptrdiff_t summand) { return &m_AlongY[summand * (m_Layout.rowStride + 2 * m_Margin) + m_Margin]; }

  /** Centres the window of row y on slice z. */
  void MoveAlongZ(int y, int z, bool startsSlab)
  {
    if (startsSlab)
    {
      for (int slice = z - m_Radius; slice <= z + m_Radius; ++slice)
      {
        this->AddAlongZ(y, slice, Enters);
      }
      return;
    }
    this->AddAlongZ(y, z + m_Radius, Enters);
    this->AddAlongZ(y, z - m_Radius - 1, Leaves);
  }

  void AddAlongZ(int y, int z, float sign)
  {
    if (z < 0 || z >= m_Layout.size[2])
    {
      return;
    }
    for (std::ptrdiff_t summand = 0; summand < m_Count; ++summand)
    {
      const auto & [term, left, right] = m_Summands[summand];
      kernels::AddTerms(term, left.Row(y, z), right.Row(y, z), sign, this->AlongZ(y, summand), m_Layout.size[0]);
    }
  }

  void AddAlongY(int y, float sign)
  {
    const std::array weights{ 1.0F, sign };
    for (std::ptrdiff_t summand = 0; summand < m_Count; ++summand)
    {
      float * line = this->AlongY(summand);
      const std::array<const float *, 2> rows{ line, this->AlongZ(y, summand) };
      kernels::WeightedSum(rows.data(), weights.data(), 2, line, m_Layout.size[0]);
    }
  }

  void SumAlongX()
  {
    const int width = m_Layout.size[0];
    for (std::ptrdiff_t summand = 0; summand < m_Count; ++summand)
    {
      float * line = this->AlongY(summand);
      std::fill_n(line + width, kernels::MaximumLanes, 0.0F); // where the last vector went past the end
      kernels::RunningSum(line, m_Radius, &m_Sums[summand * m_Layout.rowStride], width);
    }
  }

  Layout m_Layout;
  int m_Radius;
  const std::vector<Summand> & m_Summands;
  std::ptrdiff_t m_Count;
  std::ptrdiff_t m_Margin; ///< Of zeros on each side of a row of m_AlongY, as kernels::RunningSum needs.
  std::vector<float> m_AlongZ;
  std::vector<float> m_AlongY;
  std::vector<float> m_Sums;
};
} // namespace

void SumWindows(const Grid & grid, int radius, const std::vector<Summand> & summands, const ConsumeSums & consume)
{
  const int depth = grid.size[2];
  const int thickness = std::max(ThinnestSlab, RadiiPerSlab * radius);
  const int slabs = (depth + thickness - 1) / thickness;
  ParallelFor(slabs, grid.Count() * summands.size(), [&](std::size_t slab) {
    const int begin = static_cast<int>(slab) * thickness;
    const int end = std::min(begin + thickness, depth);
    RunningSums sums(grid, radius, summands);
    for (int z = begin; z < end; ++z)
    {
      sums.SumSlice(z, /*startsSlab=*/z == begin, consume);
    }
  });
}
} // namespace itk::brainwarp
