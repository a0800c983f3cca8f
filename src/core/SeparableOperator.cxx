#include "brainwarp/core/SeparableOperator.h"

#include "brainwarp/core/Domain.h"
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

void SeparableOperator::Band::Across(int i, const float * in, int origin, std::ptrdiff_t step, float * out, int n) const
{
  thread_local std::vector<const float *> rows;
  thread_local std::vector<float> factors;
  rows.resize(taps);
  factors.resize(taps);
  int count = 0;
  for (int t = 0; t < taps; ++t)
  {
    rows[count] = in + (first[i] + t - origin) * step;
    factors[count] = weights[t * stride + i];
    count += factors[count] != 0 ? 1 : 0;
  }
  // The input may end at its last element, so no vector goes beyond it.
  const int whole = n - n % kernels::MaximumLanes;
  kernels::WeightedSum(rows.data(), factors.data(), count, out, whole);
  for (int k = whole; k < n; ++k)
  {
    out[k] = 0;
    for (int t = 0; t < count; ++t)
    {
      out[k] += factors[t] * rows[t][k];
    }
  }
}

SeparableOperator::SeparableOperator(const Matrices & matrices)
  : m_Bands{ Band(matrices[0]), Band(matrices[1]), Band(matrices[2]) }
{
  for (int d = 0; d < 3; ++d)
  {
    m_InputSize[d] = static_cast<int>(matrices[d].cols());
    m_OutputSize[d] = static_cast<int>(matrices[d].rows());
  }
}

SeparableOperator SeparableOperator::Transposed(const Matrices & matrices)
{
  return SeparableOperator({ matrices[0].transpose(), matrices[1].transpose(), matrices[2].transpose() });
}

void SeparableOperator::Apply(const ScalarVolume & in, ScalarVolume & out) const
{
  this->Apply(in.At(0), in.GetLayout().rowStride, out.At(0), out.GetLayout().rowStride);
}

void SeparableOperator::Apply(const float * in, float * out) const
{
  this->Apply(in, m_InputSize[0], out, m_OutputSize[0]);
}

void SeparableOperator::Apply(const float * in, std::ptrdiff_t inPitch, float * out, std::ptrdiff_t outPitch) const
{
  const Band & x = m_Bands[0];
  const Band & y = m_Bands[1];
  const Band & z = m_Bands[2];
  const int width = m_OutputSize[0];
  const int height = m_OutputSize[1];
  const int pitch = kernels::RoundUp(width);
  const int strip = m_OutputSize[2] > 1 ? height : 64; // a single slice is shared out too
  const int strips = (height + strip - 1) / strip;
  const auto work = static_cast<std::size_t>(m_OutputSize[2] * (inPitch * m_InputSize[1] * z.taps + outPitch * height));

  ParallelFor(std::size_t{ 1 } * strips * m_OutputSize[2], work / 8, [&](std::size_t task) {
    const int slice = static_cast<int>(task) / strips;
    const int begin = static_cast<int>(task) % strips * strip;
    const int end = std::min(begin + strip, height);
    const auto [low, high] = std::minmax_element(y.first.data() + begin, y.first.data() + end);
    const int rows = *high + y.taps - *low;
    thread_local std::vector<float> memory;
    memory.resize(std::max<std::size_t>(memory.size(), (rows + 2) * (inPitch + pitch + kernels::MaximumLanes)));
    float * const flat = memory.data();
    float * const between = flat + rows * inPitch + kernels::MaximumLanes;
    z.Across(slice, in + *low * inPitch, 0, inPitch * m_InputSize[1], flat, static_cast<int>(rows * inPitch));

    // The pass along x needs gathers, so it runs where the rows are fewest.
    const bool xFirst = rows < end - begin;
    for (int row = 0; xFirst && row < rows; ++row)
    {
      kernels::BandedProduct(flat + row * inPitch, x.first.data(), x.weights.data(), x.taps,
                             between + std::ptrdiff_t{ row } * pitch, width);
    }
    float * const line = between + (xFirst ? std::ptrdiff_t{ rows } * pitch : inPitch + kernels::MaximumLanes);
    for (int row = begin; row < end; ++row)
    {
      if (xFirst)
      {
        y.Across(row, between, *low, pitch, line, pitch);
      }
      else
      {
        y.Across(row, flat, *low, inPitch, between, kernels::RoundUp(m_InputSize[0]));
        kernels::BandedProduct(between, x.first.data(), x.weights.data(), x.taps, line, width);
      }
      std::copy_n(line, width, out + (row + std::ptrdiff_t{ slice } * height) * outPitch);
    }
  });
}
} // namespace itk::brainwarp
