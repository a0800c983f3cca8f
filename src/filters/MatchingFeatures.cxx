#include "filters/MatchingFeatures.h"

#include "brainwarp/core/Smoothing.h"

namespace itk::brainwarp
{
namespace
{
/** The squared gradient of noise, in an image scaled to [0, 1]. Weaker gradients have little direction. */
constexpr float SquaredNoiseGradient = 3e-5F;

// A large image fills the histogram well enough with a part of its voxels.
constexpr std::size_t LargeImageVoxels = 1000000;
constexpr int LargeImageStep = 3;

constexpr double HistogramSigma = 0.8;    // in bins; more evens out the counts, and blurs the tissues
constexpr float ProbabilityFloor = 1e-3F; // bounds an outlier's say

float CentralDifference(float after, float before) { return (after - before) / 2; }

int NearestBin(float value)
{
  return static_cast<int>(std::lround(std::clamp(value, 0.0F, 1.0F) * (SurpriseBins - 1)));
}

/** With the moving bin along x, and the fixed one along y. */
ScalarVolume SmoothedJointHistogram(const ScalarVolume & fixed,
                                    const Summand::View & moving,
                                    const Summand::View & inside)
{
  const Domain whole = Domain::Whole(fixed.GetLayout().size);
  const int step = whole.Count() > LargeImageVoxels ? LargeImageStep : 1;
  const Grid bins{ 2, { SurpriseBins, SurpriseBins, 1 }, {} };
  const auto counts = whole.Accumulate(bins.Count(), [&](const Row & row, double * joint) {
    const float * fixedValues = fixed.At(row.offset);
    const float * movingValues = moving.Row(row.y, row.z);
    const float * weights = inside.Row(row.y, row.z);
    const int first = (row.y + row.z) % step; // staggered, so that no column is always left out
    for (int x = first; x < row.n; x += step)
    {
      joint[SurpriseBins * NearestBin(fixedValues[x]) + NearestBin(movingValues[x])] += weights[x];
    }
  });
  return Smoothed(ReadVolume(counts.data(), bins.size), bins, HistogramSigma);
}
} // namespace

ScalarVolume GradientDirections(const ScalarVolume & image, unsigned int dimension)
{
  const Size3 & size = image.GetLayout().size;
  ScalarVolume directions({ size[0], size[1], 3 * size[2] });
  const std::ptrdiff_t stride = ComponentStride(directions);
  const auto nearestRow = [&](int y, int z) {
    return image.At(image.GetLayout().Offset(0, std::clamp(y, 0, size[1] - 1), std::clamp(z, 0, size[2] - 1)));
  };

  Domain::Whole(size).ForEachRow([&](const Row & row) {
    float * alongX = directions.At(row.offset);
    float * alongY = alongX + stride;
    float * alongZ = alongY + stride;

    const float * here = nearestRow(row.y, row.z);
    for (int x = 1; x + 1 < row.n; ++x)
    {
      alongX[x] = CentralDifference(here[x + 1], here[x - 1]);
    }
    const float * nextRow = nearestRow(row.y + 1, row.z);
    std::transform(nextRow, nextRow + row.n, nearestRow(row.y - 1, row.z), alongY, CentralDifference);
    if (dimension == 3)
    {
      const float * nextSlice = nearestRow(row.y, row.z + 1);
      std::transform(nextSlice, nextSlice + row.n, nearestRow(row.y, row.z - 1), alongZ, CentralDifference);
    }

    for (int x = 0; x < row.n; ++x)
    {
      const float squaredLength = alongX[x] * alongX[x] + alongY[x] * alongY[x] + alongZ[x] * alongZ[x];
      const float scale = 1 / std::sqrt(squaredLength + SquaredNoiseGradient);
      alongX[x] *= scale;
      alongY[x] *= scale;
      alongZ[x] *= scale;
    }
  });
  return directions;
}

std::ptrdiff_t ComponentStride(const ScalarVolume & directions)
{
  const Layout & layout = directions.GetLayout();
  return layout.Offset(0, 0, layout.size[2] / 3);
}

std::vector<float> SurpriseTable(const ScalarVolume & fixed, const Summand::View & moving, const Summand::View & inside)
{
  const ScalarVolume joint = SmoothedJointHistogram(fixed, moving, inside);
  std::vector<float> table(SurpriseBins * SurpriseBins + 1);
  for (int movingBin = 0; movingBin < SurpriseBins; ++movingBin)
  {
    float total = 1; // so that an empty bin divides by no zero
    for (int fixedBin = 0; fixedBin < SurpriseBins; ++fixedBin)
    {
      total += joint(movingBin, fixedBin, 0);
    }
    for (int fixedBin = 0; fixedBin < SurpriseBins; ++fixedBin)
    {
      const float probability = joint(movingBin, fixedBin, 0) / total;
      table[SurpriseBins * fixedBin + movingBin] = -std::log(ProbabilityFloor + probability);
    }
  }
  return table;
}
} // namespace itk::brainwarp
