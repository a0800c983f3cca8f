#include "filters/WindowSums.h"

#include "kernels/Lanes.h"
#include "kernels/Rows.h"

namespace itk::brainwarp
{
void SumWindows(const Grid & grid,
                int radius,
                const std::vector<Summand> & summands,
                const std::function<void(const Row &, const float *)> & consume)
{
  const Layout layout(grid.size);
  const int width = grid.size[0];
  const int height = grid.size[1];
  const int depth = grid.size[2];
  const std::ptrdiff_t pitch = layout.rowStride;
  const std::ptrdiff_t zeros = radius + 2 * kernels::MaximumLanes;
  const std::ptrdiff_t padded = pitch + 2 * zeros;
  const auto count = static_cast<std::ptrdiff_t>(summands.size());
  // Each slab starts its sums afresh, which lets threads share the work, and bounds the drift of floats.
  const int slab = std::max(24, 6 * radius);

  ParallelFor((depth + slab - 1) / slab, grid.Count() * count, [&](std::size_t task) {
    std::vector<float> alongZ(height * count * pitch);
    std::vector<float> alongY(count * padded);
    std::vector<float> sums(count * pitch);
    const int first = static_cast<int>(task) * slab;
    const auto addSlice = [&](int y, int z, float sign) {
      for (std::ptrdiff_t s = 0; z >= 0 && z < depth && s < count; ++s)
      {
        const auto & [term, a, b] = summands[s];
        kernels::AddTerms(term, a.Row(y, z), b.Row(y, z), sign, &alongZ[(y * count + s) * pitch], width);
      }
    };
    const auto addRow = [&](int y, float sign) {
      for (std::ptrdiff_t s = 0; s < count; ++s)
      {
        float * line = &alongY[s * padded + zeros];
        const std::array<const float *, 2> rows{ line, &alongZ[(y * count + s) * pitch] };
        kernels::WeightedSum(rows.data(), std::array{ 1.0F, sign }.data(), 2, line, width);
      }
    };
    for (int z = first; z < std::min(first + slab, depth); ++z)
    {
      std::fill(alongY.begin(), alongY.end(), 0.0F);
      for (int y = -radius; y < height; ++y)
      {
        if (const int entering = y + radius; entering < height)
        {
          for (int slice = z == first ? z - radius : z + radius; slice <= z + radius; ++slice)
          {
            addSlice(entering, slice, 1);
          }
          addSlice(entering, z == first ? -1 : z - radius - 1, -1);
          addRow(entering, 1);
        }
        if (y > radius)
        {
          addRow(y - radius - 1, -1);
        }
        for (std::ptrdiff_t s = 0; y >= 0 && s < count; ++s)
        {
          float * line = &alongY[s * padded + zeros];
          std::fill_n(line + width, kernels::MaximumLanes, 0.0F);
          kernels::RunningSum(line, radius, &sums[s * pitch], width);
        }
        if (y >= 0)
        {
          consume({ 0, y, z, width, layout.Offset(0, y, z) }, sums.data());
        }
      }
    }
  });
}
} // namespace itk::brainwarp
