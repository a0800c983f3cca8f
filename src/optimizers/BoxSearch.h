#ifndef brainwarp_BoxSearch_h
#define brainwarp_BoxSearch_h

#include <functional>
#include <vnl/vnl_vector.h>

namespace itk::brainwarp
{
/** A minimum within a box that holds the origin, where the search starts. */
struct BoxSearch
{
  using Vector = vnl_vector<double>;

  /** The value, and the optional gradient. */
  using Objective = std::function<double(const Vector & position, Vector * gradient)>;

  Objective objective;
  Vector lower;
  Vector upper;
  double step; ///< The first that is tried.

  /** Each line search brackets a minimum with three points, and tries a fourth from their parabola. */
  Vector SteepestDescent(unsigned int lineSearches) const;

  /** Nelder and Mead's. It takes no gradient. */
  Vector Simplex() const;

  /** The nearest position in the box. */
  Vector Confined(Vector position) const;
};
} // namespace itk::brainwarp

#endif
