#include "kernels/Stamps.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/Stamps.cxx"
#include <hwy/foreach_target.h>

#include "kernels/Simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
/** The whole numbers strictly within `reach` of `centre`, and in [begin, end). */
HWY_INLINE std::array<int, 2> Reached(float centre, float reach, int begin, int end)
{
  const auto next = [&](float place) {
    return static_cast<int>(std::clamp(place + 1, static_cast<float>(begin), static_cast<float>(end)));
  };
  return { next(centre - reach), next(centre + reach) };
}

/** By Horner's rule. */
HWY_INLINE Floats Cubic(const std::array<float, 4> & coefficients, Floats r)
{
  Floats value = Splat(coefficients[3]);
  value = hn::MulAdd(value, r, Splat(coefficients[2]));
  value = hn::MulAdd(value, r, Splat(coefficients[1]));
  return hn::MulAdd(value, r, Splat(coefficients[0]));
}

/** Calls visit(offset, values) for each vector of the slice that the function reaches. */
template <typename TVisit>
HWY_INLINE void ForEachVector(const Stamp & given, const TVisit & visit)
{
  const Stamp stamp = given;
  const float inverseAlong = 1 / stamp.along;
  const float reachY = std::sqrt(std::max(1 - stamp.floor, 0.0F) / stamp.across);
  const auto [beginY, endY] = Reached(stamp.centreY, reachY, 0, stamp.rows);
  for (int y = beginY; y < endY; ++y)
  {
    // Along this row, r^2 is least at centreX.
    const float dy = static_cast<float>(y) - stamp.centreY;
    const float leastSquare = stamp.floor + stamp.across * dy * dy;
    const float centreX = stamp.centreX + stamp.slant * dy;
    const int * span = stamp.spans + std::ptrdiff_t{ 2 } * y;
    const float reachX = std::sqrt(std::max(1 - leastSquare, 0.0F) * inverseAlong);
    const auto [beginX, endX] = Reached(centreX, reachX, span[0], span[1]);
    for (int x = beginX; x < endX; x += Width)
    {
      const Floats dx = Ramp(x) - Splat(centreX);
      const Floats r = hn::Sqrt(hn::MulAdd(Splat(stamp.along) * dx, dx, Splat(leastSquare)));
      const Floats rest = hn::IfThenElseZero(Within(x, endX), hn::Max(Splat(1) - r, Splat(0)));
      const Floats restSquared = rest * rest;
      visit(x + y * stamp.rowStride, restSquared * restSquared * Cubic(stamp.cubic, r));
    }
  }
}

// Functors, as older compilers do not give a lambda the instruction set of its namespace.
struct Adder
{
  Triple coefficients;
  std::array<float *, 3> slices;

  HWY_INLINE void operator()(std::ptrdiff_t offset, Floats values) const
  {
    Write(ScaleAdd(values, coefficients, Read(slices.data(), offset)), slices.data(), offset);
  }
};

struct Reader
{
  Triple & sum;
  const float * const * slices;

  HWY_INLINE void operator()(std::ptrdiff_t offset, Floats values) const
  {
    sum = ScaleAdd(values, Read(slices, offset), sum);
  }
};

void AddStamp(const Stamp & stamp, const std::array<float, 3> & coefficients, float * const * slices)
{
  const Triple vector = Uniform(coefficients[0], coefficients[1], coefficients[2]);
  ForEachVector(stamp, Adder{ vector, { slices[0], slices[1], slices[2] } });
}

std::array<float, 3> ReadStamp(const Stamp & stamp, const float * const * slices)
{
  Triple sum = Uniform(0, 0, 0);
  ForEachVector(stamp, Reader{ sum, slices });
  return { static_cast<float>(Total(sum.x)), static_cast<float>(Total(sum.y)), static_cast<float>(Total(sum.z)) };
}
} // namespace itk::brainwarp::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace itk::brainwarp::kernels
{
HWY_EXPORT(AddStamp);
void AddStamp(const Stamp & stamp, const std::array<float, 3> & coefficients, float * const * slices)
{
  HWY_DYNAMIC_DISPATCH(AddStamp)(stamp, coefficients, slices);
}

HWY_EXPORT(ReadStamp);
std::array<float, 3> ReadStamp(const Stamp & stamp, const float * const * slices)
{
  return HWY_DYNAMIC_DISPATCH(ReadStamp)(stamp, slices);
}

} // namespace itk::brainwarp::kernels
#endif
