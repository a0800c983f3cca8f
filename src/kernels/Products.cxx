#include "kernels/Products.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/Products.cxx"
#include <hwy/foreach_target.h>

#include "kernels/Simd-inl.h"
#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
using DoubleTag = hn::CappedTag<double, MaximumLanes / 2>;
using Doubles = hn::Vec<DoubleTag>;
constexpr std::ptrdiff_t DoubleWidth = hn::MaxLanes(DoubleTag());

// RowTimesMatrix keeps this many vectors of sums in registers: many to hide latency, and few at the end of a row.
constexpr int LongBlock = 8;
constexpr int ShortBlock = 2;

/** Added to a squaredDistance distance, so that its logarithm is finite at a centre. */
constexpr double SmallestSquaredDistance = 1e-300;

HWY_INLINE Doubles SplatDouble(double value) { return hn::Set(DoubleTag(), value); }

/** RowTimesMatrix for VVectors vectors of columns. */
template <int VVectors>
HWY_INLINE void ProductBlock(
  const double * weights, int count, const double * matrix, std::ptrdiff_t stride, double * out)
{
  Doubles sums[VVectors];
  for (Doubles & sum : sums)
  {
    sum = SplatDouble(0);
  }
  for (int row = 0; row < count; ++row)
  {
    for (int vector = 0; vector < VVectors; ++vector)
    {
      const Doubles entries = hn::LoadU(DoubleTag(), matrix + row * stride + vector * DoubleWidth);
      sums[vector] = hn::MulAdd(SplatDouble(weights[row]), entries, sums[vector]);
    }
  }
  for (int vector = 0; vector < VVectors; ++vector)
  {
    hn::StoreU(sums[vector], DoubleTag(), out + vector * DoubleWidth);
  }
}

void RowTimesMatrix(
  const double * weights, int count, const double * matrix, std::ptrdiff_t stride, double * out, int n)
{
  std::ptrdiff_t i = 0;
  for (; i + LongBlock * DoubleWidth <= RoundUp(n); i += LongBlock * DoubleWidth)
  {
    ProductBlock<LongBlock>(weights, count, matrix + i, stride, out + i);
  }
  for (; i < n; i += ShortBlock * DoubleWidth)
  {
    ProductBlock<ShortBlock>(weights, count, matrix + i, stride, out + i);
  }
}

template <int VDimension>
HWY_INLINE Doubles ThinPlateKernel(Doubles squaredDistance)
{
  if constexpr (VDimension == 2)
  {
    return SplatDouble(0.5) * squaredDistance * hn::Log(DoubleTag(), squaredDistance);
  }
  else
  {
    return hn::Neg(hn::Sqrt(squaredDistance));
  }
}

template <int VDimension>
HWY_INLINE void ThinPlateIn(const ThinPlateJob & job, float * const * out, int n)
{
  const hn::Rebind<float, DoubleTag> narrow;
  for (std::ptrdiff_t i = 0; i < n; i += DoubleWidth)
  {
    const Doubles along = hn::Iota(DoubleTag(), 0) + SplatDouble(static_cast<double>(i));
    Doubles place[VDimension];
    Doubles sums[VDimension];
    for (int axis = 0; axis < VDimension; ++axis)
    {
      place[axis] = hn::MulAdd(along, SplatDouble(job.step[axis]), SplatDouble(job.start[axis]));
      sums[axis] = SplatDouble(0);
    }

    // Each function in turn takes the next vector of weights.
    const double * weights = job.weights;
    const auto addFunction = [&](Doubles value) HWY_ATTR {
      for (Doubles & sum : sums)
      {
        sum = hn::MulAdd(value, SplatDouble(*weights++), sum);
      }
    };
    for (std::ptrdiff_t centre = 0; centre < job.count; ++centre)
    {
      Doubles squaredDistance = SplatDouble(SmallestSquaredDistance);
      for (int axis = 0; axis < VDimension; ++axis)
      {
        const Doubles gap = place[axis] - SplatDouble(job.centres[3 * centre + axis]);
        squaredDistance = hn::MulAdd(gap, gap, squaredDistance);
      }
      addFunction(ThinPlateKernel<VDimension>(squaredDistance));
    }

    // The affine part.
    addFunction(SplatDouble(1));
    for (const Doubles & coordinate : place)
    {
      addFunction(coordinate);
    }
    for (int axis = 0; axis < VDimension; ++axis)
    {
      hn::StoreU(hn::DemoteTo(narrow, sums[axis]), narrow, out[axis] + i);
    }
  }
}

void ThinPlateRow(const ThinPlateJob & job, float * const * out, int n)
{
  if (job.dimension == 2)
  {
    ThinPlateIn<2>(job, out, n);
  }
  else
  {
    ThinPlateIn<3>(job, out, n);
  }
}
} // namespace itk::brainwarp::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace itk::brainwarp::kernels
{
HWY_EXPORT(RowTimesMatrix);
void RowTimesMatrix(
  const double * weights, int count, const double * matrix, std::ptrdiff_t stride, double * out, int n)
{
  HWY_DYNAMIC_DISPATCH(RowTimesMatrix)(weights, count, matrix, stride, out, n);
}

HWY_EXPORT(ThinPlateRow);
void ThinPlateRow(const ThinPlateJob & job, float * const * out, int n)
{
  HWY_DYNAMIC_DISPATCH(ThinPlateRow)(job, out, n);
}
} // namespace itk::brainwarp::kernels
#endif
