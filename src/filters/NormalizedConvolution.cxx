#include "brainwarp/filters/NormalizedConvolution.h"

#include "brainwarp/core/Smoothing.h"
#include <utility>

namespace itk::brainwarp
{
namespace
{
/** Under this, no certainty is within reach: one over it is near the largest float. */
constexpr double SmallestMass = 1e-30;

/** Added to the samples' variances, relative to their second moments. Along a direction in which they spread no more
 * than floats round, the fit is then level. */
constexpr double RoundingVariance = 2e-6;

/** The powers of x, y and z in the basis functions 1, x, y and z. */
Size3 PowersOf(unsigned int function)
{
  Size3 powers{};
  if (function > 0)
  {
    powers[function - 1] = 1;
  }
  return powers;
}
} // namespace

NormalizedConvolution::NormalizedConvolution(const Grid & grid, ScalarVolume certainty, const Settings & settings)
  : m_Grid(grid)
  , m_Whole(Domain::Whole(grid.size))
  , m_Settings(settings)
  , m_Certainty(std::move(certainty))
{
  this->NormaliseCertainty();
  if (settings.order == 1)
  {
    this->PreparePlanes();
  }
  else
  {
    this->PrepareConstants();
  }
}

void NormalizedConvolution::NormaliseCertainty()
{
  const double total = m_Whole.Sum([&](const Row & row) {
    float * certainty = m_Certainty.At(row.offset);
    double sum = 0;
    for (int i = 0; i < row.n; ++i)
    {
      const bool isValid = certainty[i] > 0 && std::isfinite(certainty[i]);
      certainty[i] = isValid ? certainty[i] : 0;
      sum += certainty[i];
    }
    return sum;
  });

  const double scale = total > 0 ? static_cast<double>(m_Grid.Count()) / total : 0;
  m_Whole.ForEachRow([&](const Row & row) {
    float * certainty = m_Certainty.At(row.offset);
    for (int i = 0; i < row.n; ++i)
    {
      certainty[i] = static_cast<float>(certainty[i] * scale);
    }
  });
}

ScalarVolume NormalizedConvolution::Moment(const ScalarVolume & volume, const Size3 & powers) const
{
  ScalarVolume moment(m_Grid.size);
  SeparableOperator(GaussianMatrices(m_Grid, m_Settings.sigma, m_Settings.truncation, powers)).Apply(volume, moment);
  return moment;
}

void NormalizedConvolution::PrepareConstants()
{
  // The best constant is the weighted sum over the mass of the weights.
  m_Duals.push_back(this->Moment(m_Certainty, PowersOf(0)));
  const auto damping = static_cast<float>(m_Settings.damping);
  m_Whole.ForEachRow([&](const Row & row) {
    float * dual = m_Duals[0].At(row.offset);
    for (int i = 0; i < row.n; ++i)
    {
      const float mass = dual[i];
      dual[i] = mass > static_cast<float>(SmallestMass) ? 1 / (mass + damping) : 0;
    }
  });
}

void NormalizedConvolution::PreparePlanes()
{
  // The duals start as the certainty's zeroth and first moments, and replace them voxel by voxel.
  m_Duals.push_back(this->Moment(m_Certainty, PowersOf(0)));
  std::vector<ScalarVolume> secondMoments;
  for (unsigned int axis = 0; axis < m_Grid.dimension; ++axis)
  {
    m_Duals.push_back(this->Moment(m_Certainty, PowersOf(1 + axis)));
    for (unsigned int other = 0; other <= axis; ++other)
    {
      Size3 powers = PowersOf(1 + axis);
      ++powers[other];
      secondMoments.push_back(this->Moment(m_Certainty, powers));
    }
  }
  m_Whole.ForEachRow([&](const Row & row) {
    for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
    {
      this->PreparePlaneAt(i, secondMoments);
    }
  });
}

void NormalizedConvolution::PreparePlaneAt(std::ptrdiff_t offset, const std::vector<ScalarVolume> & secondMoments)
{
  const double mass = *m_Duals[0].At(offset);
  const double perMass = mass > SmallestMass ? 1 / mass : 0;

  Vector3 centre(0.0);
  Matrix3 covariance = Identity3();
  auto secondMoment = secondMoments.begin();
  for (unsigned int axis = 0; axis < m_Grid.dimension; ++axis)
  {
    centre[axis] = *m_Duals[1 + axis].At(offset) * perMass;
    for (unsigned int other = 0; other <= axis; ++other, ++secondMoment)
    {
      covariance(axis, other) = *secondMoment->At(offset) * perMass - centre[axis] * centre[other];
      covariance(other, axis) = covariance(axis, other);
    }
  }

  // With the samples' centre c and covariance S, the plane's value is their mean, less c . S^-1 cov(x, values).
  const double ridge = RoundingVariance * (1 + centre.squared_magnitude());
  const Vector3 lever = vnl_inverse(covariance + ridge * Identity3()) * centre;
  const double perDampedMass = perMass / (1 + m_Settings.damping * perMass);
  *m_Duals[0].At(offset) = static_cast<float>((1 + dot_product(lever, centre)) * perDampedMass);
  for (unsigned int axis = 0; axis < m_Grid.dimension; ++axis)
  {
    *m_Duals[1 + axis].At(offset) = static_cast<float>(-lever[axis] * perDampedMass);
  }
}

void NormalizedConvolution::Apply(ScalarVolume & values) const
{
  ScalarVolume weighted = std::exchange(values, ScalarVolume(m_Grid.size));
  const auto weigh = [](float value, float certainty) { return certainty > 0 ? value * certainty : 0; }; // drops a NaN
  m_Whole.ForEachRow([&](const Row & row) {
    float * line = weighted.At(row.offset);
    std::transform(line, line + row.n, m_Certainty.At(row.offset), line, weigh);
  });

  for (unsigned int function = 0; function < m_Duals.size(); ++function)
  {
    const ScalarVolume moment = this->Moment(weighted, PowersOf(function));
    m_Whole.ForEachRow([&](const Row & row) {
      for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
      {
        *values.At(i) += *m_Duals[function].At(i) * *moment.At(i);
      }
    });
  }
}
} // namespace itk::brainwarp
