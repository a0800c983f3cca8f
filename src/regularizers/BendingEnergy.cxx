#include "regularizers/QuadraticEnergy.h"

namespace itk::brainwarp
{
namespace
{
/** The mean of the squared second derivatives: Ashburner and Friston (2003), section 3.2.4, "Bending Energy".
 * The square of a unit length makes it dimensionless. */
class BendingEnergy : public QuadraticEnergy
{
public:
  Density GetDensity(unsigned int dimension, double side) const override
  {
    const double length = side / UnitLengthsPerSide;
    Density density;
    for (unsigned int component = 0; component < dimension; ++component)
    {
      for (unsigned int firstAxis = 0; firstAxis < dimension; ++firstAxis)
      {
        for (unsigned int secondAxis = firstAxis; secondAxis < dimension; ++secondAxis)
        {
          const Derivative curvature = Slope(component, firstAxis).By(secondAxis);
          const double occurrences = firstAxis == secondAxis ? 1 : 2; // in the symmetric Hessian
          density.push_back({ occurrences * length * length, curvature, curvature });
        }
      }
    }
    return density;
  }
};
} // namespace

std::shared_ptr<const Energy> MakeBendingEnergy() { return std::make_shared<BendingEnergy>(); }
} // namespace itk::brainwarp
