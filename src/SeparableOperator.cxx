#include "brainwarp/SeparableOperator.h"

#include "brainwarp/Domain.h"
#include "kernels/Lanes.h"
#include "kernels/Rows.h"

namespace itk::brainwarp
{
SeparableOperator::Band::Band(const vnl_matrix<double> & matrix)
  : stride(kernels::RoundUp(static_cast<int>(matrix.rows())))
  , first(stride)
{
  const int columns = static_cast<int>(matrix.cols());
  const auto matters = [](double weight) { return std::abs(weight) > 1e-9; };
  for (unsigned int i = 0; i < matrix.rows(); ++i)
  {
    const double * begin = std::find_if(matrix[i], matrix[i] + columns, matters);
    const double * end =
      std::find_if(std::reverse_iterator(matrix[i] + columns), std::reverse_iterator(begin), matters).base();
    first[i] = static_cast<int>(begin - matrix[i]);
    taps = std::max(taps, static_cast<int>(end - begin));
  }
  weights.resize(stride * taps);
  for (unsigned int i = 0; i < matrix.rows(); ++i)
  {
    first[i] = std::min(first[i], columns - taps);
    for (int t = 0; t < taps; ++t)
    {
      weights[t * stride + i] = static_cast<float>(matrix(i, first[i] + t));
    }
  }
}

SeparableOperator::SeparableOperator(const Matrices & matrices)
  : m_Bands{ Band(matrices[0]), Band(matrices[1]), Band(matrices[2]) }
{
  Size3 size{};
  double growth = 1;
  for (int d = 0; d < 3; ++d)
  {
    size[d] = static_cast<int>(matrices[d].cols());
    m_OutputSize[d] = static_cast<int>(matrices[d].rows());
    growth *= static_cast<double>(m_OutputSize[d]) / size[d];
  }
  // The pass along x needs gathers, so it runs where the volume is smallest.
  m_Order = growth > 1 ? Size3{ 0, 1, 2 } : Size3{ 2, 1, 0 };
  for (int k = 0; k < 2; ++k)
  {
    size[m_Order[k]] = m_OutputSize[m_Order[k]];
    m_Between[k] = Plane(size);
  }
}

SeparableOperator SeparableOperator::Transposed(const Matrices & matrices)
{
  return SeparableOperator({ matrices[0].transpose(), matrices[1].transpose(), matrices[2].transpose() });
}

void SeparableOperator::Apply(const Plane & in, Plane & out)
{
  this->Pass(m_Order[0], in, m_Between[0]);
  this->Pass(m_Order[1], m_Between[0], m_Between[1]);
  this->Pass(m_Order[2], m_Between[1], out);
}

void SeparableOperator::Pass(int axis, const Plane & in, Plane & out) const
{
  const Band & band = m_Bands[axis];
  const Layout & from = in.GetLayout();
  const Layout & to = out.GetLayout();
  constexpr int RowsPerTask = 64;
  const int rows = to.size[1] * to.size[2];
  ParallelFor((rows + RowsPerTask - 1) / RowsPerTask, std::size_t{ 1 } * rows * to.size[0] * band.taps / 16,
              [&](std::size_t task) {
                std::vector<const float *> sources(band.taps);
                std::vector<float> weights(band.taps);
                const int begin = static_cast<int>(task) * RowsPerTask;
                for (int row = begin; row < std::min(begin + RowsPerTask, rows); ++row)
                {
                  const int y = row % to.size[1];
                  const int z = row / to.size[1];
                  float * target = out.At(to.Offset(0, y, z));
                  if (axis == 0)
                  {
                    kernels::BandedProduct(in.At(from.Offset(0, y, z)), band.first.data(), band.weights.data(),
                                           band.taps, target, to.size[0]);
                    continue;
                  }
                  const int i = axis == 1 ? y : z;
                  for (int t = 0; t < band.taps; ++t)
                  {
                    sources[t] =
                      in.At(axis == 1 ? from.Offset(0, band.first[i] + t, z) : from.Offset(0, y, band.first[i] + t));
                    weights[t] = band.weights[t * band.stride + i];
                  }
                  kernels::WeightedSum(sources.data(), weights.data(), band.taps, target, to.size[0]);
                }
              });
}
} // namespace itk::brainwarp
