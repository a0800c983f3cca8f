#include "brainwarp/filters/StructureTensor.h"

#include "brainwarp/core/Smoothing.h"

namespace itk::brainwarp
{
std::vector<ScalarVolume> StructureTensor(const ScalarVolume & image, const Grid & grid, double sigma)
{
  const Domain whole = Domain::Whole(grid.size);
  Field gradient(grid);
  for (unsigned int d = 0; d < grid.dimension; ++d)
  {
    // Central differences, and one-sided ones at the border.
    auto matrices = GaussianMatrices(grid, 0, 0);
    matrices[d].fill(0);
    for (int i = 0; i < grid.size[d] && grid.size[d] > 1; ++i)
    {
      const int before = std::max(i - 1, 0);
      const int after = std::min(i + 1, grid.size[d] - 1);
      matrices[d](i, after) = 1.0 / (after - before);
      matrices[d](i, before) = -matrices[d](i, after);
    }
    SeparableOperator(matrices).Apply(image, gradient.components[d]);
  }
  Multiply(grid.toPhysical.Inverse().matrix.transpose(), whole, gradient);

  std::vector<ScalarVolume> tensor;
  ScalarVolume product(grid.size);
  for (unsigned int d = 0; d < grid.dimension; ++d)
  {
    for (unsigned int e = 0; e <= d; ++e)
    {
      whole.ForEachRow([&](const Row & row) {
        const auto slopes = gradient.At(row.offset);
        std::transform(slopes[d], slopes[d] + row.n, slopes[e], product.At(row.offset), std::multiplies<>());
      });
      tensor.push_back(Smoothed(product, grid, sigma));
    }
  }
  return tensor;
}

ScalarVolume StructureOf(const std::vector<ScalarVolume> & tensor)
{
  const Size3 & size = tensor[0].GetLayout().size;
  ScalarVolume structure(size);
  const bool flat = tensor.size() == 3;
  Domain::Whole(size).ForEachRow([&](const Row & row) {
    for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
    {
      const auto t = [&](int k) { return double{ *tensor[k].At(i) }; };
      const double minor = t(0) * t(2) - t(1) * t(1);
      const double determinant =
        flat ? minor : minor * t(5) + 2 * t(1) * t(3) * t(4) - t(0) * t(4) * t(4) - t(2) * t(3) * t(3);
      *structure.At(i) = determinant > 0 ? static_cast<float>(determinant / (t(0) + t(2) + (flat ? 0 : t(5)))) : 0;
    }
  });
  return structure;
}
} // namespace itk::brainwarp
