#ifndef brainwarp_AxisBasis_h
#define brainwarp_AxisBasis_h

#include <functional>
#include <vnl/vnl_matrix.h>

namespace itk::brainwarp
{
/** Functions of one coordinate t, of which at most `support` neighbours are non-zero at a place.
 * By default it is the one constant function, which serves the third axis of a 2-D basis. */
struct AxisBasis
{
  enum class Kind
  {
    Constant,
    Linear,
    CubicSpline,
    Cosine,
    Sine,
    Fourier
  };

  /** Linear interpolation between nodes at t = 0, 1, ..., as in ITK's displacement fields. */
  static AxisBasis Linear(int nodes);

  /** As in ITK's B-splines, with control points at t = 0, 1, ... */
  static AxisBasis CubicSpline(int controlPoints);

  /** Series on [0, 1] whose functions have a mean square of 1. With r = sqrt(2), the kinds are
   * Cosine: 1, r cos(pi t), r cos(2 pi t), ...; Sine: r sin(pi t), r sin(2 pi t), ...; and
   * Fourier: 1, r cos(2 pi t), r sin(2 pi t), r cos(4 pi t), ... */
  static AxisBasis Series(Kind kind, int count);

  /** A row for each of t = start, start + step, ..., and a column for each function. */
  vnl_matrix<double> Sample(double start, double step, int samples) const;

  /** The mean over [begin, end] of a derivative of each of these functions times one of each of the other's.
   * It is exact to rounding. Linear functions have no second derivative, so second differences stand in. */
  vnl_matrix<double> Gram(int order, const AxisBasis & other, int otherOrder) const;

  Kind kind = Kind::Constant;
  int count = 1;    ///< Of functions.
  int support = 1;  ///< How many of them `evaluate` gives at a place.
  double begin = 0; ///< The interval of t that the basis is for.
  double end = 1;
  int pieces = 1; ///< Equal parts of [begin, end], each a polynomial or at most half a wave.

  /** evaluate(t, order, values) fills `support` derivatives of that order, and returns the first one's index. */
  std::function<int(double, int, double *)> evaluate = [](double, int order, double * values) {
    values[0] = order == 0 ? 1 : 0;
    return 0;
  };
};
} // namespace itk::brainwarp

#endif
