#include "regularizers/QuadraticEnergy.h"

namespace itk::brainwarp
{
namespace
{
/** The mean of mu |e|^2 + lambda/2 (trace e)^2, with e the symmetric part of the displacement's gradient:
 * Ashburner and Friston (2003), section 3.2.4, "Linear-Elastic Energy". */
class LinearElasticEnergy : public QuadraticEnergy
{
public:
  LinearElasticEnergy(double mu, double lambda)
    : m_Mu(mu)
    , m_Lambda(lambda)
  {}

  Density GetDensity(unsigned int dimension, double /*side*/) const override
  {
    Density density;
    for (unsigned int i = 0; i < dimension; ++i)
    {
      for (unsigned int j = 0; j < dimension; ++j)
      {
        if (i == j)
        {
          density.push_back({ m_Mu + m_Lambda / 2, Slope(i, i), Slope(i, i) });
          continue;
        }
        // The shear e_ij^2, and then the trace's mixed term.
        density.push_back({ m_Mu / 2, Slope(i, j), Slope(i, j) });
        density.push_back({ m_Mu / 2, Slope(i, j), Slope(j, i) });
        density.push_back({ m_Lambda / 2, Slope(i, i), Slope(j, j) });
      }
    }
    return density;
  }

private:
  double m_Mu;
  double m_Lambda;
};
} // namespace

std::shared_ptr<const Energy> MakeLinearElasticEnergy(double mu, double lambda)
{
  return std::make_shared<LinearElasticEnergy>(mu, lambda);
}
} // namespace itk::brainwarp
