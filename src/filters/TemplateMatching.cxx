#include "brainwarp/filters/TemplateMatching.h"

#include "brainwarp/core/Smoothing.h"
#include "brainwarp/transforms/Placing.h"
#include "filters/WindowSums.h"

namespace itk::brainwarp
{
namespace
{
using Kind = kernels::Term::Kind;
using Similarity = MatchingSettings::Similarity;
constexpr int Bins = 32;
constexpr float VarianceFloor = 1e-4F; // of images scaled to [0, 1]

/** The moving image on the grid with one more voxel all round. */
struct Warped
{
  Warped(const Grid & inner, const MaskedImage & moving, const Model & transform)
    : dimension(inner.dimension)
  {
    Grid grid = inner;
    std::for_each_n(grid.size.begin(), dimension, [](int & size) { size += 2; });
    grid.toPhysical.offset = inner.Point(-1, -1, dimension == 3 ? -1 : 0);
    values = ScalarVolume(grid.size);
    inside = ScalarVolume(grid.size);
    const Domain whole = Domain::Whole(grid.size);
    Field displacement;
    moving.Sample(Place(transform, grid, whole, displacement), whole, nullptr, values, inside);
  }

  int Shifts() const { return dimension == 2 ? 9 : 27; }
  Summand::View Shifted(int shift) const { return { &values, { shift % 3, shift / 3 % 3, shift / 9 } }; }
  Summand::View Inside() const { return { &inside, this->Shifted(this->Shifts() / 2).first }; }

  unsigned int dimension;
  ScalarVolume values;
  ScalarVolume inside;
};

/** offset + scale values, on a grid of that size. */
ScalarVolume Scaled(const Summand::View & view, const Size3 & size, double offset, double scale)
{
  ScalarVolume result(size);
  Domain::Whole(size).ForEachRow([&](const Row & row) {
    std::transform(
      view.Row(row.y, row.z), view.Row(row.y, row.z) + row.n, result.At(row.offset),
      [a = static_cast<float>(offset), b = static_cast<float>(scale)](float value) { return a + b * value; });
  });
  return result;
}

/** The gradient by voxel, of unit length where it is well above noise. Its three components follow each other along z.
 */
ScalarVolume Directions(const ScalarVolume & image, unsigned int dimension)
{
  constexpr float Noise = 3e-5F;
  const Size3 & size = image.GetLayout().size;
  ScalarVolume result({ size[0], size[1], 3 * size[2] });
  const std::ptrdiff_t stride = result.GetLayout().Offset(0, 0, size[2]);
  Domain::Whole(size).ForEachRow([&](const Row & row) {
    const auto line = [&](int y, int z) {
      return image.At(image.GetLayout().Offset(0, std::clamp(y, 0, size[1] - 1), std::clamp(z, 0, size[2] - 1)));
    };
    const auto half = [](float after, float before) { return (after - before) / 2; };
    const std::array out{ result.At(row.offset), result.At(row.offset + stride), result.At(row.offset + 2 * stride) };
    const float * here = line(row.y, row.z);
    std::transform(here + std::min(2, row.n), here + row.n, here, out[0] + 1, half);
    for (unsigned int d = 1; d < dimension; ++d)
    {
      const float * after = line(row.y + (d == 1), row.z + (d == 2));
      std::transform(after, after + row.n, line(row.y - (d == 1), row.z - (d == 2)), out[d], half);
    }
    for (int i = 0; i < row.n; ++i)
    {
      const float scale = 1 / std::sqrt(out[0][i] * out[0][i] + out[1][i] * out[1][i] + out[2][i] * out[2][i] + Noise);
      std::for_each(out.begin(), out.end(), [&](float * values) { values[i] *= scale; });
    }
  });
  return result;
}

/** Minus the log of each fixed bin's probability given the moving one, from the smoothed joint histogram. Its sum over
 * a window is that window's share of the mutual information, up to a term that no displacement changes. */
std::vector<float> SurpriseTable(const ScalarVolume & fixed, const Warped & warped)
{
  const auto bin = [](float value) {
    return static_cast<int>(std::lround(std::clamp(value, 0.0F, 1.0F) * (Bins - 1)));
  };
  const Domain whole = Domain::Whole(fixed.GetLayout().size);
  const int step = whole.Count() > 1000000 ? 3 : 1;
  const auto counts = whole.Accumulate(std::size_t{ Bins } * Bins, [&](const Row & row, double * joint) {
    const float * moving = warped.Shifted(warped.Shifts() / 2).Row(row.y, row.z);
    const float * inside = warped.Inside().Row(row.y, row.z);
    for (int x = (row.y + row.z) % step; x < row.n; x += step)
    {
      joint[Bins * bin(*fixed.At(row.offset + x)) + bin(moving[x])] += inside[x];
    }
  });
  const Grid bins{ 2, { Bins, Bins, 1 }, {} };
  const ScalarVolume joint = Smoothed(ReadVolume(counts.data(), bins.size), bins, 0.8);
  std::vector<float> table(counts.size() + 1);
  for (int m = 0; m < Bins; ++m)
  {
    float total = 1;
    for (int f = 0; f < Bins; ++f)
    {
      total += joint(m, f, 0);
    }
    for (int f = 0; f < Bins; ++f)
    {
      table[Bins * f + m] = -std::log(1e-3F + joint(m, f, 0) / total); // the floor bounds an outlier's say
    }
  }
  return table;
}
} // namespace

Matches MatchTemplates(const Grid & grid,
                       const MaskedImage & fixed,
                       const MaskedImage & moving,
                       const Model & transform,
                       const MatchingSettings & settings)
{
  const Warped warped(grid, moving, transform);
  const int shifts = warped.Shifts();
  const auto & [ourLow, ourWidth] = fixed.GetRange();
  const auto & [theirLow, theirWidth] = moving.GetRange();
  const auto uses = [&](Similarity similarity) { return !settings.cost && settings.similarity == similarity; };
  const bool correlates = uses(Similarity::Correlation);

  // The first two summands give the overlap, and the next two the fixed image's moments. Each shift's follow.
  const Summand::View ours{ &fixed.GetValues() };
  std::vector<Summand> summands{ { { Kind::One }, ours, ours },
                                 { { Kind::Value }, warped.Inside(), ours },
                                 { { Kind::Value }, ours, ours },
                                 { { Kind::Product }, ours, ours } };
  const ScalarVolume comparable = settings.cost
                                    ? Scaled(ours, grid.size, ourLow, ourWidth)
                                    : Scaled(ours, grid.size, (ourLow - theirLow) / theirWidth, ourWidth / theirWidth);
  const auto table = uses(Similarity::MutualInformation) ? SurpriseTable(*ours.plane, warped) : std::vector<float>();
  const auto directions =
    uses(Similarity::NormalizedGradients)
      ? std::array{ Directions(*ours.plane, grid.dimension), Directions(warped.values, grid.dimension) }
      : std::array<ScalarVolume, 2>();
  std::vector<ScalarVolume> userCosts;
  for (int s = 0; s < shifts; ++s)
  {
    const Summand::View theirs = warped.Shifted(s);
    if (settings.cost)
    {
      userCosts.push_back(settings.cost(comparable, Scaled(theirs, grid.size, theirLow, theirWidth)));
    }
    else if (correlates)
    {
      summands.insert(summands.end(), { { { Kind::Value }, theirs, theirs },
                                        { { Kind::Product }, theirs, theirs },
                                        { { Kind::Product }, ours, theirs } });
    }
    else if (directions[0])
    {
      const auto stride = [&](int k) {
        return directions[k].GetLayout().Offset(0, 0, directions[k].GetLayout().size[2] / 3);
      };
      summands.push_back({ { Kind::Misalignment, nullptr, 0, { stride(0), stride(1) } },
                           { &directions[0] },
                           { &directions[1], theirs.first } });
    }
    else
    {
      summands.push_back(table.empty() ? Summand{ { Kind::SquaredDifference }, { &comparable }, theirs }
                                       : Summand{ { Kind::Lookup, table.data(), Bins }, ours, theirs });
    }
  }

  Matches matches{ Field(grid), ScalarVolume(grid.size) };
  const std::ptrdiff_t pitch = Layout(grid.size).rowStride;
  // Differences under the margin are the running sums' rounding.
  const auto window = static_cast<float>(std::pow(2 * settings.radius + 1, grid.dimension));
  const float margin = settings.cost ? 0
                       : correlates  ? 1e-3F
                                     : window * (uses(Similarity::SquaredDifference) ? 3e-7F : 1e-4F);
  SumWindows(grid, settings.radius, summands, [&](const Row & row, const float * sums) {
    const auto sum = [&](int k) { return sums + k * pitch; };
    std::transform(sum(1), sum(1) + row.n, sum(0), matches.overlap.At(row.offset),
                   [](float inside, float all) { return std::clamp(inside / all, 0.0F, 1.0F); });
    thread_local std::vector<float> costs;
    costs.resize(shifts * pitch);
    for (int s = 0; s < shifts; ++s)
    {
      if (correlates)
      {
        kernels::CorrelationCost({ sum(0), sum(2), sum(3), sum(4 + 3 * s), sum(5 + 3 * s), sum(6 + 3 * s) },
                                 VarianceFloor, &costs[s * pitch], row.n);
      }
      else
      {
        std::copy_n(settings.cost ? userCosts[s].At(row.offset) : sum(4 + s), row.n, &costs[s * pitch]);
      }
    }
    kernels::BestDisplacement(costs.data(), static_cast<int>(pitch), static_cast<int>(grid.dimension), margin,
                              settings.refine, matches.displacement.At(row.offset).data(), row.n);
  });
  return matches;
}
} // namespace itk::brainwarp
