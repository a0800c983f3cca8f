#include "brainwarp/core/SeparableOperator.h"

#include "kernels/Lanes.h"
#include "kernels/Rows.h"

namespace itk::brainwarp
{
namespace
{
/** Beside weights near 1, a smaller one is lost in single precision, so it does not widen a band. */
constexpr double NegligibleWeight = 1e-9;

/** A result of a single slice is shared among threads in blocks of this many rows. */
constexpr int RowsPerBlock = 64;

/** About how many multiplications here cost as much as one of ParallelFor's voxels of work. */
constexpr std::size_t ProductsPerVoxel = 8;

/** From the first weight of a row that is not negligible to the last; empty, at the row's end, if there is none. */
Span SignificantColumns(const double * weights, int columns)
{
  const auto matters = [&](int column) { return std::abs(weights[column]) > NegligibleWeight; };
  Span span{ 0, columns };
  while (!span.IsEmpty() && !matters(span.begin))
  {
    ++span.begin;
  }
  while (!span.IsEmpty() && !matters(span.end - 1))
  {
    --span.end;
  }
  return span;
}
} // namespace

SeparableOperator::Band::Band(const vnl_matrix<double> & matrix)
  : stride(kernels::RoundUp(static_cast<int>(matrix.rows())))
  , first(stride)
{
  const int columns = static_cast<int>(matrix.cols());
  for (unsigned int i = 0; i < matrix.rows(); ++i)
  {
    const Span significant = SignificantColumns(matrix[i], columns);
    first[i] = significant.begin;
    taps = std::max(taps, significant.Length());
  }

  // Every output gets as many taps as the widest, and all of them within the input.
  weights.resize(stride * taps);
  for (unsigned int i = 0; i < matrix.rows(); ++i)
  {
    first[i] = std::min(first[i], columns - taps);
    for (int tap = 0; tap < taps; ++tap)
    {
      weights[tap * stride + i] = static_cast<float>(matrix(i, first[i] + tap));
    }
  }
}

void SeparableOperator::Band::CombineRows(
  int i, const float * in, int firstGiven, std::ptrdiff_t step, float * out, int n) const
{
  thread_local std::vector<const float *> rows;
  thread_local std::vector<float> factors;
  rows.resize(taps);
  factors.resize(taps);
  int count = 0;
  for (int tap = 0; tap < taps; ++tap)
  {
    const float weight = weights[tap * stride + i];
    if (weight != 0)
    {
      rows[count] = in + (first[i] + tap - firstGiven) * step;
      factors[count] = weight;
      ++count;
    }
  }

  // The input may end at its last element, so no SIMD vector goes beyond it.
  const int inWholeVectors = n - n % kernels::MaximumLanes;
  kernels::WeightedSum(rows.data(), factors.data(), count, out, inWholeVectors);
  for (int x = inWholeVectors; x < n; ++x)
  {
    out[x] = 0;
    for (int row = 0; row < count; ++row)
    {
      out[x] += factors[row] * rows[row][x];
    }
  }
}

void SeparableOperator::Band::ApplyAlongRow(const float * in, float * out, int n) const
{
  kernels::BandedProduct(in, first.data(), weights.data(), taps, out, n);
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

void SeparableOperator::Apply(const float * in,
                              std::ptrdiff_t inRowStride,
                              float * out,
                              std::ptrdiff_t outRowStride) const
{
  const int height = m_OutputSize[1];
  const int slices = m_OutputSize[2];
  const int blockHeight = slices > 1 ? height : RowsPerBlock;
  const int blocksPerSlice = (height + blockHeight - 1) / blockHeight;
  const std::ptrdiff_t productsPerSlice = inRowStride * m_InputSize[1] * m_Bands[2].taps + outRowStride * height;
  const std::size_t work = static_cast<std::size_t>(slices * productsPerSlice) / ProductsPerVoxel;

  ParallelFor(std::size_t{ 1 } * blocksPerSlice * slices, work, [&](std::size_t task) {
    Block block{};
    block.z = static_cast<int>(task) / blocksPerSlice;
    block.rows.begin = static_cast<int>(task) % blocksPerSlice * blockHeight;
    block.rows.end = std::min(block.rows.begin + blockHeight, height);
    this->ApplyToBlock(block, in, inRowStride, out, outRowStride);
  });
}

void SeparableOperator::ApplyToBlock(
  const Block & block, const float * in, std::ptrdiff_t inRowStride, float * out, std::ptrdiff_t outRowStride) const
{
  const auto & [xBand, yBand, zBand] = m_Bands;
  const int width = m_OutputSize[0];
  const int paddedWidth = kernels::RoundUp(width);
  const auto [lowest, highest] =
    std::minmax_element(yBand.first.begin() + block.rows.begin, yBand.first.begin() + block.rows.end);
  const Span inputRows{ *lowest, *highest + yBand.taps };
  const std::ptrdiff_t rowCount = inputRows.Length();

  // Room for the results of the three passes, one after another.
  thread_local std::vector<float> memory;
  const std::size_t needed = (rowCount + 2) * (inRowStride + paddedWidth + kernels::MaximumLanes);
  memory.resize(std::max(memory.size(), needed));
  float * const afterZ = memory.data();
  float * const afterSecondPass = afterZ + rowCount * inRowStride + kernels::MaximumLanes;

  // Along z, all the input rows are one long row.
  const std::ptrdiff_t inSliceStride = inRowStride * m_InputSize[1];
  const float * const firstInput = in + inputRows.begin * inRowStride;
  zBand.CombineRows(block.z, firstInput, 0, inSliceStride, afterZ, static_cast<int>(rowCount * inRowStride));

  // The pass along x needs gathers, so it runs where the rows are fewest: before that along y, or after it.
  float * const outSlice = out + std::ptrdiff_t{ block.z } * m_OutputSize[1] * outRowStride;
  if (rowCount < block.rows.Length())
  {
    for (std::ptrdiff_t row = 0; row < rowCount; ++row)
    {
      xBand.ApplyAlongRow(afterZ + row * inRowStride, afterSecondPass + row * paddedWidth, width);
    }
    float * const finished = afterSecondPass + rowCount * paddedWidth;
    for (int y = block.rows.begin; y < block.rows.end; ++y)
    {
      yBand.CombineRows(y, afterSecondPass, inputRows.begin, paddedWidth, finished, paddedWidth);
      std::copy_n(finished, width, outSlice + y * outRowStride);
    }
  }
  else
  {
    float * const finished = afterSecondPass + inRowStride + kernels::MaximumLanes;
    for (int y = block.rows.begin; y < block.rows.end; ++y)
    {
      yBand.CombineRows(y, afterZ, inputRows.begin, inRowStride, afterSecondPass, kernels::RoundUp(m_InputSize[0]));
      xBand.ApplyAlongRow(afterSecondPass, finished, width);
      std::copy_n(finished, width, outSlice + y * outRowStride);
    }
  }
}
} // namespace itk::brainwarp
