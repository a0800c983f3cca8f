#include "regularizers/QuadraticEnergy.h"

namespace itk::brainwarp
{
namespace
{
/** The mean of the squared first derivatives: Ashburner and Friston (2003), section 3.2.4, "Membrane Energy". */
class MembraneEnergy : public QuadraticEnergy
{
public:
  Density GetDensity(unsigned int dimension, double /*side*/) const override
  {
    Density density;
    for (unsigned int component = 0; component < dimension; ++component)
    {
      for (unsigned int axis = 0; axis < dimension; ++axis)
      {
        const Derivative slope = Slope(component, axis);
        density.push_back({ 1, slope, slope });
      }
    }
    return density;
  }

  bool IsMembrane() const override { return true; }
};
} // namespace

std::shared_ptr<const Energy> MakeMembraneEnergy() { return std::make_shared<MembraneEnergy>(); }
} // namespace itk::brainwarp
