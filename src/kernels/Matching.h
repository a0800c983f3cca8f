#ifndef brainwarp_kernels_Matching_h
#define brainwarp_kernels_Matching_h

#include <array>
#include <cstddef>

// Window sums by running sums, and the choice among the neighbouring displacements.
namespace itk::brainwarp::kernels
{
/** What a window sums, from the values a and b of a left and a right image. */
struct Term
{
  enum class Kind
  {
    One,
    Value,             ///< a
    Product,           ///< a b
    SquaredDifference, ///< (a - b)^2
    Lookup,      ///< table[bins round(a') + b'], linear in b', with a' and b' the values in [0, 1] times bins - 1.
    Misalignment ///< -(a . b)^2, of vectors whose three components are `strides` apart.
  };

  Kind kind;
  const float * table = nullptr; ///< With one entry more, at its end.
  int bins = 0;
  std::array<std::ptrdiff_t, 2> strides{};
};

/** sum[i] += sign term(left[i], right[i]). */
void AddTerms(const Term & term, const float * left, const float * right, float sign, float * sum, int n);

/** out[i] = the sum of in[i - radius] to in[i + radius], at a cost that does not depend on the radius.
 * `in` has radius + 2 MaximumLanes zeros on each side. */
void RunningSum(const float * in, int radius, float * out, int n);

/** From the window sums of 1, f, f^2, m, m^2 and f m: minus the correlation. */
void CorrelationCost(const std::array<const float *, 6> & sums, float varianceFloor, float * out, int n);

/** The displacements of at most one voxel along each axis. The middle one is zero. */
constexpr int NeighbouringShifts(int dimension) { return dimension == 2 ? 9 : 27; }

/** The displacement of least cost among the neighbouring ones, whose rows of costs are `pitch` apart with
 * the first axis fastest. None wins unless it beats the centre by `margin`. With `refine`, a parabola along each axis
 * moves it by up to half a voxel. */
void BestDisplacement(
  const float * costs, int pitch, int dimension, float margin, bool refine, float * const * out, int n);
} // namespace itk::brainwarp::kernels

#endif
