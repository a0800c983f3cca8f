#include "brainwarp/filters/NormalizedConvolution.h"

#include "brainwarp/core/Smoothing.h"
#include <utility>

namespace itk::brainwarp
{
namespace
{
/** The powers of 1, x, y and z. */
Size3 PowersOf(unsigned int k) { return { k == 1, k == 2, k == 3 }; }
} // namespace

NormalizedConvolution::NormalizedConvolution(const Grid & grid, ScalarVolume certainty, const Settings & settings)
  : m_Grid(grid)
  , m_Whole(Domain::Whole(grid.size))
  , m_Settings(settings)
  , m_Certainty(std::move(certainty))
{
  const double total = m_Whole.Sum([&](const Row & row) {
    double sum = 0;
    std::for_each_n(m_Certainty.At(row.offset), row.n,
                    [&](float & c) { sum += c = c > 0 && std::isfinite(c) ? c : 0; });
    return sum;
  });
  const double scale = total > 0 ? static_cast<double>(grid.Count()) / total : 0;
  m_Whole.ForEachRow([&](const Row & row) {
    std::for_each_n(m_Certainty.At(row.offset), row.n, [&](float & c) { c = static_cast<float>(c * scale); });
  });
  m_Duals.push_back(this->Moment(m_Certainty, {}));
  if (settings.order == 1)
  {
    this->FitPlanes();
    return;
  }
  const auto damping = static_cast<float>(settings.damping);
  m_Whole.ForEachRow([&](const Row & row) {
    std::for_each_n(m_Duals[0].At(row.offset), row.n,
                    [&](float & mass) { mass = mass > 1e-30F ? 1 / (mass + damping) : 0; });
  });
}

ScalarVolume NormalizedConvolution::Moment(const ScalarVolume & plane, const Size3 & powers) const
{
  ScalarVolume result(m_Grid.size);
  SeparableOperator(GaussianMatrices(m_Grid, m_Settings.sigma, m_Settings.truncation, powers)).Apply(plane, result);
  return result;
}

void NormalizedConvolution::FitPlanes()
{
  const unsigned int n = m_Grid.dimension;
  std::vector<ScalarVolume> seconds;
  for (unsigned int d = 0; d < n; ++d)
  {
    m_Duals.push_back(this->Moment(m_Certainty, PowersOf(d + 1)));
    for (unsigned int e = 0; e <= d; ++e)
    {
      Size3 powers = PowersOf(d + 1);
      ++powers[e];
      seconds.push_back(this->Moment(m_Certainty, powers));
    }
  }
  // With the samples' centre c and covariance S, the plane's value is their mean, less c . S^-1 cov(x, values).
  m_Whole.ForEachRow([&](const Row & row) {
    for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
    {
      const double mass = *m_Duals[0].At(i);
      const double each = mass > 1e-30 ? 1 / mass : 0;
      Vector3 centre(0.0);
      Matrix3 spread = Identity3();
      for (unsigned int d = 0, k = 0; d < n; ++d)
      {
        centre[d] = *m_Duals[d + 1].At(i) * each;
        for (unsigned int e = 0; e <= d; ++e, ++k)
        {
          spread(d, e) = spread(e, d) = *seconds[k].At(i) * each - centre[d] * centre[e];
        }
      }
      // Along a direction in which the samples spread no more than floats round, the fit is level.
      const Vector3 lever = vnl_inverse(spread + 2e-6 * (1 + centre.squared_magnitude()) * Identity3()) * centre;
      const double damped = each / (1 + m_Settings.damping * each);
      *m_Duals[0].At(i) = static_cast<float>((1 + dot_product(lever, centre)) * damped);
      for (unsigned int d = 0; d < n; ++d)
      {
        *m_Duals[d + 1].At(i) = static_cast<float>(-lever[d] * damped);
      }
    }
  });
}

void NormalizedConvolution::Apply(ScalarVolume & values) const
{
  ScalarVolume weighted = std::exchange(values, ScalarVolume(m_Grid.size));
  m_Whole.ForEachRow([&](const Row & row) {
    float * line = weighted.At(row.offset);
    std::transform(line, line + row.n, m_Certainty.At(row.offset), line,
                   [](float v, float c) { return c > 0 ? v * c : 0; });
  });
  for (unsigned int k = 0; k < m_Duals.size(); ++k)
  {
    const ScalarVolume moment = this->Moment(weighted, PowersOf(k));
    m_Whole.ForEachRow([&](const Row & row) {
      for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
      {
        *values.At(i) += *m_Duals[k].At(i) * *moment.At(i);
      }
    });
  }
}
} // namespace itk::brainwarp
