#include "brainwarp/core/Smoothing.h"

namespace itk::brainwarp
{
namespace
{
/** Stands in for a sigma of zero: it leaves an image as it is, and can be divided by. */
constexpr double SmallestSigmaVoxels = 1e-3;

/** Keeps a reach of a whole number of voxels from being rounded up to the next. */
constexpr double RoundingVoxels = 1e-6;

/** Smoothed cuts its Gaussian here, where it has fallen to 0.2% of its peak. */
constexpr double SmoothingReachSigmas = 3.5;

/** One of GaussianMatrices, for an axis of `size` voxels. */
vnl_matrix<double> GaussianMatrix(int size, double sigmaVoxels, double truncation, int power)
{
  const double reach = std::ceil(truncation * sigmaVoxels - RoundingVoxels);
  const int radius = static_cast<int>(std::min<double>(reach, size - 1));
  vnl_vector<double> weights(2 * radius + 1);
  double total = 0;
  for (int offset = -radius; offset <= radius; ++offset)
  {
    const double gaussian = std::exp(-0.5 * offset * offset / (sigmaVoxels * sigmaVoxels));
    weights[offset + radius] = gaussian * std::pow(offset / sigmaVoxels, power);
    total += gaussian;
  }

  vnl_matrix<double> matrix(size, size, 0.0);
  for (int output = 0; output < size; ++output)
  {
    const int firstInput = std::max(output - radius, 0);
    const int lastInput = std::min(output + radius, size - 1);
    for (int input = firstInput; input <= lastInput; ++input)
    {
      matrix(output, input) = weights[input - output + radius] / total;
    }
  }
  return matrix;
}
} // namespace

SeparableOperator::Matrices GaussianMatrices(const Grid & grid, double sigma, double truncation, const Size3 & powers)
{
  SeparableOperator::Matrices matrices;
  for (unsigned int axis = 0; axis < 3; ++axis)
  {
    const double sigmaVoxels = std::max(sigma / grid.Spacing(axis), SmallestSigmaVoxels);
    matrices[axis] = GaussianMatrix(grid.size[axis], sigmaVoxels, truncation, powers[axis]);
  }
  return matrices;
}

ScalarVolume Smoothed(const ScalarVolume & volume, const Grid & grid, double sigma)
{
  SeparableOperator::Matrices matrices = GaussianMatrices(grid, sigma, SmoothingReachSigmas);
  for (vnl_matrix<double> & matrix : matrices)
  {
    for (unsigned int row = 0; row < matrix.rows(); ++row)
    {
      matrix.scale_row(row, 1 / matrix.get_row(row).sum());
    }
  }
  ScalarVolume result(grid.size);
  SeparableOperator(matrices).Apply(volume, result);
  return result;
}
} // namespace itk::brainwarp
