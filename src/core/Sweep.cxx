#include "core/Sweep.h"

#include "core/Prefetch.h"
#include "kernels/Rows.h"
#include <numeric>

namespace itk::brainwarp
{
namespace
{
/** A Gaussian ends at this many sigmas, where it has fallen to 4% of its peak. Each further tap costs time. */
constexpr double GaussianReachSigmas = 2.5;

/** Keeps a reach of a whole number of voxels from being rounded up to the next. */
constexpr double RoundingVoxels = 1e-6;

Taps OnAxes(const std::vector<float> & weights, unsigned int dimension)
{
  const std::vector<float> identity{ 1 };
  return { weights, weights, dimension == 3 ? weights : identity };
}

int RadiusOf(const std::vector<float> & weights) { return static_cast<int>(weights.size()) / 2; }

/** The rows of one slice on their way through the filter, and the memory for them.
 *
 * Load puts a row that is filtered along z into a ring, which holds as many as the filter along y needs. Once the rows
 * about it are there, Filter finishes a row along y and x. */
class RowRing
{
public:
  RowRing(const Domain & domain, const Taps & taps, int channels, int z)
    : m_Domain(domain)
    , m_Layout(domain.GetLayout())
    , m_Taps(taps)
    , m_Radius{ RadiusOf(taps[0]), RadiusOf(taps[1]), RadiusOf(taps[2]) }
    , m_Channels(channels)
    , m_Z(z)
    , m_RingLength(2 * m_Radius[1] + 1)
    , m_Ring(m_Layout.rowStride * channels * m_RingLength)
    , m_PaddedLine(m_Layout.rowStride + std::ptrdiff_t{ 2 } * m_Radius[0])
    , m_Filtered(m_Layout.rowStride * channels)
    , m_Inputs(std::max(taps[0].size(), taps[1].size()))
    , m_Outputs(channels)
  {}

  /** Has `produce` fill as much of row y as the domain's rows about it will read. */
  void Load(int y, const std::function<void(const Stack &, float * const *)> & produce)
  {
    Span readers;
    for (int reader = y - m_Radius[1]; reader <= y + m_Radius[1]; ++reader)
    {
      readers = readers.Hull(m_Domain.GetSpan(reader, m_Z));
    }
    if (y >= m_Layout.size[1] || readers.IsEmpty())
    {
      return;
    }
    const Span columns = this->Reach(readers, 0);
    const Span slices = this->Reach({ m_Z, m_Z + 1 }, 2);
    for (int channel = 0; channel < m_Channels; ++channel)
    {
      m_Outputs[channel] = this->RingRow(y, channel) + columns.begin;
    }

    Stack stack{};
    stack.offset = m_Layout.Offset(columns.begin, y, slices.begin);
    stack.stride = m_Layout.sliceStride;
    stack.weights = this->WeightsFrom(slices.begin - m_Z, 2);
    stack.count = slices.Length();
    stack.n = columns.Length();
    produce(stack, m_Outputs.data());
  }

  /** One finished row a channel. They hold until the next call of Load or Filter. */
  float * const * Filter(const Row & row)
  {
    const Span columns = this->Reach({ row.x, row.x + row.n }, 0);
    const Span rows = this->Reach({ row.y, row.y + 1 }, 1);
    const float * weightsAlongY = this->WeightsFrom(rows.begin - row.y, 1);
    const int tapsAlongX = 2 * m_Radius[0] + 1;
    float * const line = m_PaddedLine.data() + m_Radius[0];

    for (int channel = 0; channel < m_Channels; ++channel)
    {
      for (int y = rows.begin; y < rows.end; ++y)
      {
        m_Inputs[y - rows.begin] = this->RingRow(y, channel) + columns.begin;
      }
      kernels::WeightedSum(m_Inputs.data(), weightsAlongY, rows.Length(), line + columns.begin, columns.Length());

      for (int tap = 0; tap < tapsAlongX; ++tap)
      {
        m_Inputs[tap] = line + row.x + tap - m_Radius[0];
      }
      m_Outputs[channel] = &m_Filtered[m_Layout.rowStride * channel];
      kernels::WeightedSum(m_Inputs.data(), m_Taps[0].data(), tapsAlongX, m_Outputs[channel], row.n);
    }
    return m_Outputs.data();
  }

private:
  /** The indices within the grid that the filter along an axis reads for those of `span`. */
  Span Reach(const Span & span, int axis) const
  {
    const Span grown{ span.begin - m_Radius[axis], span.end + m_Radius[axis] };
    return grown.Intersection({ 0, m_Layout.size[axis] });
  }

  /** An axis's weights, from that for an offset from the filter's centre. */
  const float * WeightsFrom(int offset, int axis) const { return &m_Taps[axis][m_Radius[axis] + offset]; }

  float * RingRow(int y, int channel)
  {
    const int slot = y % m_RingLength;
    return &m_Ring[m_Layout.rowStride * (slot * m_Channels + channel)];
  }

  const Domain & m_Domain;
  const Layout & m_Layout;
  const Taps & m_Taps;
  const Size3 m_Radius;
  const int m_Channels;
  const int m_Z;
  const int m_RingLength;
  std::vector<float> m_Ring;
  std::vector<float> m_PaddedLine; ///< A row that is filtered along z and y, with zeros beyond the grid.
  std::vector<float> m_Filtered;
  std::vector<const float *> m_Inputs;
  std::vector<float *> m_Outputs;
};
} // namespace

Taps BoxTaps(int radius, unsigned int dimension) { return OnAxes(std::vector<float>(2 * radius + 1, 1), dimension); }

Taps GaussianTaps(double sigmaVoxels, unsigned int dimension)
{
  const int radius = static_cast<int>(std::ceil(GaussianReachSigmas * sigmaVoxels - RoundingVoxels));
  const double variance = sigmaVoxels * sigmaVoxels;
  std::vector<float> weights;
  for (int offset = -radius; offset <= radius; ++offset)
  {
    const double weight = offset == 0 ? 1 : std::exp(-0.5 * offset * offset / variance); // sigma may be 0
    weights.push_back(static_cast<float>(weight));
  }
  const float total = std::accumulate(weights.begin(), weights.end(), 0.0F);
  for (float & weight : weights)
  {
    weight /= total;
  }
  return OnAxes(weights, dimension);
}

void SumStack(const Field & field, const Stack & stack, float * const * out)
{
  thread_local std::vector<const float *> rows;
  rows.resize(stack.count);
  for (int c = 0; c < 3; ++c)
  {
    const ScalarVolume & component = field.components[c];
    for (int slice = 0; slice < stack.count; ++slice)
    {
      const std::ptrdiff_t offset = stack.offset + slice * stack.stride;
      PrefetchAhead(offset, stack.n, component);
      rows[slice] = component.At(offset);
    }
    kernels::WeightedSum(rows.data(), stack.weights, stack.count, out[c], stack.n);
  }
}

double Sweep(const Domain & domain,
             const Taps & taps,
             int channels,
             const std::function<void(const Stack &, float * const *)> & produce,
             const std::function<double(const Row &, float * const *)> & consume)
{
  const int radiusY = RadiusOf(taps[1]);
  return ParallelSum(domain.GetBlocks().size(), domain.Count(), [&](std::size_t index) {
    const Block & block = domain.GetBlocks()[index];
    RowRing ring(domain, taps, channels, block.z);
    double total = 0;
    for (int y = std::max(block.rows.begin - radiusY, 0); y < block.rows.end + radiusY; ++y)
    {
      ring.Load(y, produce);

      // This was the last row that the one radiusY before it was waiting for.
      const Row ready = domain.GetRow(y - radiusY, block.z);
      if (ready.y >= block.rows.begin && ready.n > 0)
      {
        total += consume(ready, ring.Filter(ready));
      }
    }
    return total;
  });
}
} // namespace itk::brainwarp
