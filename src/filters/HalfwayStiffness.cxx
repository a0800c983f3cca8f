#include "filters/HalfwayStiffness.h"

#include "brainwarp/core/Smoothing.h"
#include <numeric>

namespace itk::brainwarp
{
namespace
{
/** Evidence multiplies the stiffness by at most this, so that a place which starts badly can still move. */
constexpr float MostStiffening = 30;

/** Where under about this share of the samples shows any structure, the agreement falls back on its mean. */
constexpr double LeastEvidence = 0.05;

/** For the image that is seen at toImage(x + sign half(x)). */
void MultiplyByImage(const GridImage & image,
                     const AffineMap & toImage,
                     double sign,
                     const Field & half,
                     const Domain & cells,
                     ScalarVolume & stiffness)
{
  if (!image)
  {
    return;
  }
  Grid centres = half.grid;
  centres.toPhysical = toImage * centres.toPhysical;
  for (unsigned int axis = 0; axis < centres.dimension; ++axis)
  {
    centres.toPhysical.offset += centres.toPhysical.matrix.get_column(axis) / 2.0;
  }
  const MaskedImage level = PyramidLevel(image, {}, centres.MeanSpacing(), 0);
  ScalarVolume scaled(centres.size);
  ScalarVolume inside(centres.size);
  level.Sample({ centres.toPhysical, sign * centres.toPhysical.matrix, &half }, cells, nullptr, scaled, inside);

  const auto low = static_cast<float>(level.GetRange().low);
  const auto width = static_cast<float>(level.GetRange().width);
  cells.ForEachRow([&](const Row & row) {
    for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
    {
      *stiffness.At(i) *= *inside.At(i) > 0 ? std::max(low + width * *scaled.At(i), 0.0F) : 1;
    }
  });
}

double Total(const ScalarVolume & volume)
{
  return Domain::Whole(volume.GetLayout().size).Sum([&](const Row & row) {
    return std::accumulate(volume.At(row.offset), volume.At(row.offset + row.n), 0.0);
  });
}
} // namespace

ScalarVolume StatedStiffness(const SymmetricProblem & problem, const Field & half, const Domain & cells)
{
  ScalarVolume stiffness(half.grid.size);
  cells.ForEachRow([&](const Row & row) { std::fill_n(stiffness.At(row.offset), row.n, 1.0F); });
  MultiplyByImage(problem.fixed.smoothness, AffineMap(), -1, half, cells, stiffness);
  MultiplyByImage(problem.moving.smoothness, problem.affine, 1, half, cells, stiffness);
  return stiffness;
}

double MeanAgreement(const AgreementSums & sums)
{
  const double possible = Total(sums.possible);
  return possible > 0 ? Total(sums.found) / possible : 0;
}

void FollowEvidence(const AgreementSums & sums,
                    const SymmetricRegistrationStage & stage,
                    const Grid & nodes,
                    double samplesPerCell,
                    const Domain & cells,
                    ScalarVolume & stiffness)
{
  const ScalarVolume found = Smoothed(sums.found, nodes, stage.AgreementSigma);
  const ScalarVolume possible = Smoothed(sums.possible, nodes, stage.AgreementSigma);
  const auto priorPossible = static_cast<float>(LeastEvidence * samplesPerCell);
  const auto priorFound = static_cast<float>(priorPossible * MeanAgreement(sums));
  const auto expectedOdds = static_cast<float>(stage.ExpectedAgreement / (1 - stage.ExpectedAgreement));
  cells.ForEachRow([&](const Row & row) {
    for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
    {
      const float signal = std::max(*found.At(i) + priorFound, std::numeric_limits<float>::min());
      const float noise = *possible.At(i) + priorPossible - signal;
      *stiffness.At(i) *= std::clamp(expectedOdds * noise / signal, 1.0F, MostStiffening);
    }
  });
}
} // namespace itk::brainwarp
