#include "brainwarp/core/Smoothing.h"

namespace itk::brainwarp
{
SeparableOperator::Matrices GaussianMatrices(const Grid & grid, double sigma, double truncation, const Size3 & powers)
{
  SeparableOperator::Matrices matrices;
  for (unsigned int d = 0; d < 3; ++d)
  {
    const int size = grid.size[d];
    const double width = std::max(sigma / grid.Spacing(d), 1e-3);
    const int radius = static_cast<int>(std::min<double>(std::ceil(truncation * width - 1e-6), size - 1));
    vnl_vector<double> weights(2 * radius + 1);
    double total = 0;
    for (int k = -radius; k <= radius; ++k)
    {
      const double weight = std::exp(-0.5 * k * k / (width * width));
      weights[k + radius] = weight * std::pow(k / width, powers[d]);
      total += weight;
    }
    matrices[d] = vnl_matrix<double>(size, size, 0.0);
    for (int i = 0; i < size; ++i)
    {
      for (int j = std::max(i - radius, 0); j <= std::min(i + radius, size - 1); ++j)
      {
        matrices[d](i, j) = weights[j - i + radius] / total;
      }
    }
  }
  return matrices;
}

ScalarVolume Smoothed(const ScalarVolume & plane, const Grid & grid, double sigma)
{
  auto matrices = GaussianMatrices(grid, sigma, 3.5);
  for (auto & matrix : matrices)
  {
    for (unsigned int i = 0; i < matrix.rows(); ++i)
    {
      matrix.scale_row(i, 1 / matrix.get_row(i).sum());
    }
  }
  ScalarVolume result(grid.size);
  SeparableOperator(matrices).Apply(plane, result);
  return result;
}
} // namespace itk::brainwarp
