#include "core/Sweep.h"

#include "core/Prefetch.h"
#include "kernels/Rows.h"
#include <numeric>

namespace itk::brainwarp
{
namespace
{
Taps OnAxes(const std::vector<float> & weights, unsigned int dimension)
{
  return { weights, weights, dimension == 3 ? weights : std::vector<float>{ 1 } };
}

int Radius(const std::vector<float> & weights) { return static_cast<int>(weights.size()) / 2; }

/** The places within `radius` of the span that lie in [0, size). */
Span Around(const Span & span, int radius, int size)
{
  return { std::max(span.begin - radius, 0), std::min(span.end + radius, size) };
}
} // namespace

Taps BoxTaps(int radius, unsigned int dimension) { return OnAxes(std::vector<float>(2 * radius + 1, 1), dimension); }

Taps GaussianTaps(double sigma, unsigned int dimension)
{
  const int radius = static_cast<int>(std::ceil(2.5 * sigma - 1e-6));
  std::vector<float> weights;
  for (int k = -radius; k <= radius; ++k)
  {
    weights.push_back(k == 0 ? 1 : static_cast<float>(std::exp(-0.5 * k * k / (sigma * sigma))));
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
    for (int t = 0; t < stack.count; ++t)
    {
      PrefetchAhead(stack.offset + t * stack.stride, stack.n, field.components[c]);
      rows[t] = field.components[c].At(stack.offset + t * stack.stride);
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
  const Layout & layout = domain.GetLayout();
  const Size3 radius{ Radius(taps[0]), Radius(taps[1]), Radius(taps[2]) };
  const int slots = 2 * radius[1] + 1;
  const std::ptrdiff_t pitch = layout.rowStride;

  return ParallelSum(domain.GetBlocks().size(), domain.Count(), [&](std::size_t b) {
    const auto [z, rows] = domain.GetBlocks()[b];
    const Span slices = Around({ z, z + 1 }, radius[2], layout.size[2]);
    std::vector<float> ring(pitch * channels * slots);
    std::vector<float> filtered(pitch * channels);
    std::vector<float> padded(pitch + std::ptrdiff_t{ 2 } * radius[0]);
    float * const line = padded.data() + radius[0];
    std::vector<float *> out(channels);
    std::vector<const float *> in(std::max(taps[0].size(), taps[1].size()));
    const auto slot = [&](int y, int channel) { return &ring[pitch * (y % slots * channels + channel)]; };

    double total = 0;
    for (int next = std::max(rows.begin - radius[1], 0); next < rows.end + radius[1]; ++next)
    {
      Span needed;
      for (int y = next - radius[1]; y <= next + radius[1]; ++y)
      {
        needed = needed.Hull(domain.GetSpan(y, z));
      }
      if (next < layout.size[1] && !needed.IsEmpty())
      {
        needed = Around(needed, radius[0], layout.size[0]);
        for (int c = 0; c < channels; ++c)
        {
          out[c] = slot(next, c) + needed.begin;
        }
        produce({ layout.Offset(needed.begin, next, slices.begin), layout.sliceStride,
                  &taps[2][slices.begin - z + radius[2]], slices.end - slices.begin, needed.end - needed.begin },
                out.data());
      }

      const Row row = domain.GetRow(next - radius[1], z);
      if (row.y < rows.begin || row.n == 0)
      {
        continue;
      }
      const Span wide = Around({ row.x, row.x + row.n }, radius[0], layout.size[0]);
      const Span near = Around({ row.y, row.y + 1 }, radius[1], layout.size[1]);
      for (int c = 0; c < channels; ++c)
      {
        for (int y = near.begin; y < near.end; ++y)
        {
          in[y - near.begin] = slot(y, c) + wide.begin;
        }
        kernels::WeightedSum(in.data(), &taps[1][near.begin - row.y + radius[1]], near.end - near.begin,
                             line + wide.begin, wide.end - wide.begin);
        for (int t = 0; t <= 2 * radius[0]; ++t)
        {
          in[t] = line + row.x + t - radius[0];
        }
        out[c] = &filtered[pitch * c];
        kernels::WeightedSum(in.data(), taps[0].data(), 2 * radius[0] + 1, out[c], row.n);
      }
      total += consume(row, out.data());
    }
    return total;
  });
}
} // namespace itk::brainwarp
