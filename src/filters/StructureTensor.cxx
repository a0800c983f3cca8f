#include "brainwarp/filters/StructureTensor.h"

#include "brainwarp/core/Smoothing.h"

namespace itk::brainwarp
{
namespace
{
/** Central differences along one axis, and one-sided ones at the border. */
SeparableOperator DifferencesAlong(const Grid & grid, unsigned int axis)
{
  auto matrices = GaussianMatrices(grid, /*sigma=*/0, /*truncation=*/0); // identities
  auto & differences = matrices[axis];
  differences.fill(0);
  const int voxels = grid.size[axis];
  if (voxels > 1)
  {
    for (int i = 0; i < voxels; ++i)
    {
      const int before = std::max(i - 1, 0);
      const int after = std::min(i + 1, voxels - 1);
      differences(i, after) = 1.0 / (after - before);
      differences(i, before) = -differences(i, after);
    }
  }
  return SeparableOperator(matrices);
}

/** Along the physical axes. */
Field GradientOf(const ScalarVolume & image, const Grid & grid, const Domain & whole)
{
  Field gradient(grid);
  for (unsigned int axis = 0; axis < grid.dimension; ++axis)
  {
    DifferencesAlong(grid, axis).Apply(image, gradient.components[axis]);
  }
  Multiply(grid.toPhysical.Inverse().matrix.transpose(), whole, gradient);
  return gradient;
}

float DeterminantOverTrace(const std::vector<ScalarVolume> & tensor, std::ptrdiff_t offset)
{
  const double xx = *tensor[0].At(offset);
  const double yx = *tensor[1].At(offset);
  const double yy = *tensor[2].At(offset);
  double determinant = xx * yy - yx * yx;
  double trace = xx + yy;
  if (tensor.size() > 3)
  {
    const double zx = *tensor[3].At(offset);
    const double zy = *tensor[4].At(offset);
    const double zz = *tensor[5].At(offset);
    determinant = determinant * zz + 2 * yx * zx * zy - xx * zy * zy - yy * zx * zx;
    trace += zz;
  }
  return determinant > 0 ? static_cast<float>(determinant / trace) : 0;
}
} // namespace

std::vector<ScalarVolume> StructureTensor(const ScalarVolume & image, const Grid & grid, double sigma)
{
  const Domain whole = Domain::Whole(grid.size);
  const Field gradient = GradientOf(image, grid, whole);

  std::vector<ScalarVolume> tensor;
  ScalarVolume product(grid.size);
  for (unsigned int first = 0; first < grid.dimension; ++first)
  {
    for (unsigned int second = 0; second <= first; ++second)
    {
      whole.ForEachRow([&](const Row & row) {
        const auto slopes = gradient.At(row.offset);
        std::transform(slopes[first], slopes[first] + row.n, slopes[second], product.At(row.offset),
                       std::multiplies<>());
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
  Domain::Whole(size).ForEachRow([&](const Row & row) {
    for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
    {
      *structure.At(i) = DeterminantOverTrace(tensor, i);
    }
  });
  return structure;
}
} // namespace itk::brainwarp
