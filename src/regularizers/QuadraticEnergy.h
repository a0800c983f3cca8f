#ifndef brainwarp_QuadraticEnergy_h
#define brainwarp_QuadraticEnergy_h

#include "brainwarp/regularizers/Energy.h"

namespace itk::brainwarp
{
/** An energy whose density is a sum of products of two derivatives of the displacement. A subclass only lists them.
 *
 * On a separable basis it has a closed form, as in Ashburner and Friston (2003), section 3.2.4. */
class QuadraticEnergy : public Energy
{
public:
  /** A derivative of one component of the displacement, in a frame of perpendicular axes. */
  struct Derivative
  {
    unsigned int component;
    Size3 orders{}; ///< Along each axis.

    /** Differentiated once more. */
    Derivative By(unsigned int axis) const
    {
      Derivative higher = *this;
      ++higher.orders[axis];
      return higher;
    }
  };

  struct Product
  {
    double weight;
    Derivative left;
    Derivative right;
  };

  /** With each product, a density must hold its mirror image, which has left and right exchanged. */
  using Density = std::vector<Product>;

  OfParameters Bind(const Model & transform, const Grid & domain) const override;

  double OfField(const Field & field, const Domain & cells, double weight, Field * force) const override;

  /** `side` is that of a cube as large as the domain, in physical units. */
  virtual Density GetDensity(unsigned int dimension, double side) const = 0;

protected:
  /** du_component / dx_axis */
  static Derivative Slope(unsigned int component, unsigned int axis) { return Derivative{ component }.By(axis); }
};
} // namespace itk::brainwarp

#endif
