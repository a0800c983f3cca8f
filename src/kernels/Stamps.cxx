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

/** Calls visit(offset, values) for each vector of the slice that the function reaches. */
template <typename TVisit>
HWY_INLINE void ForEachVector(const Stamp & given, const TVisit & visit)
{
  const Stamp stamp = given;
  const float inverseAlong = 1 / stamp.along;
  const auto rows = Reached(stamp.centreY, std::sqrt(std::max(1 - stamp.floor, 0.0F) / stamp.across), 0, stamp.rows);
  for (int y = rows[0]; y < rows[1]; ++y)
  {
    const float dy = static_cast<float>(y) - stamp.centreY;
    const float nearest = stamp.floor + stamp.across * dy * dy;
    const float centre = stamp.centreX + stamp.slant * dy;
    const int * span = stamp.spans + std::ptrdiff_t{ 2 } * y;
    const auto columns = Reached(centre, std::sqrt(std::max(1 - nearest, 0.0F) * inverseAlong), span[0], span[1]);
    for (int x = columns[0]; x < columns[1]; x += Width)
    {
      const Floats dx = Ramp(x) - Splat(centre);
      const Floats r = hn::Sqrt(hn::MulAdd(Splat(stamp.along) * dx, dx, Splat(nearest)));
      const Floats rest = hn::IfThenElseZero(Within(x, columns[1]), hn::Max(Splat(1) - r, Splat(0)));
      const Floats cubic =
        hn::MulAdd(hn::MulAdd(hn::MulAdd(Splat(stamp.cubic[3]), r, Splat(stamp.cubic[2])), r, Splat(stamp.cubic[1])), r,
                   Splat(stamp.cubic[0]));
      visit(x + y * stamp.rowStride, (rest * rest) * (rest * rest) * cubic);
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
  ForEachVector(
    stamp, Adder{ Uniform(coefficients[0], coefficients[1], coefficients[2]), { slices[0], slices[1], slices[2] } });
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
