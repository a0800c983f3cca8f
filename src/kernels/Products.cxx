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

HWY_INLINE Doubles Wide(double value) { return hn::Set(DoubleTag(), value); }

template <int VVectors>
HWY_INLINE void ProductBlock(
  const double * weights, int count, const double * matrix, std::ptrdiff_t stride, double * out)
{
  Doubles sums[VVectors];
  for (Doubles & sum : sums)
  {
    sum = Wide(0);
  }
  for (int t = 0; t < count; ++t)
  {
    for (int v = 0; v < VVectors; ++v)
    {
      sums[v] = hn::MulAdd(Wide(weights[t]), hn::LoadU(DoubleTag(), matrix + t * stride + v * DoubleWidth), sums[v]);
    }
  }
  for (int v = 0; v < VVectors; ++v)
  {
    hn::StoreU(sums[v], DoubleTag(), out + v * DoubleWidth);
  }
}

void RowTimesMatrix(
  const double * weights, int count, const double * matrix, std::ptrdiff_t stride, double * out, int n)
{
  std::ptrdiff_t i = 0;
  for (; i + 8 * DoubleWidth <= RoundUp(n); i += 8 * DoubleWidth)
  {
    ProductBlock<8>(weights, count, matrix + i, stride, out + i);
  }
  for (; i < n; i += 2 * DoubleWidth)
  {
    ProductBlock<2>(weights, count, matrix + i, stride, out + i);
  }
}

template <int VDimension>
HWY_INLINE void ThinPlateIn(const ThinPlateJob & job, float * const * out, int n)
{
  const hn::Rebind<float, DoubleTag> narrow;
  for (std::ptrdiff_t i = 0; i < n; i += DoubleWidth)
  {
    const Doubles along = hn::Iota(DoubleTag(), 0) + Wide(static_cast<double>(i));
    Doubles place[VDimension];
    Doubles sums[VDimension];
    for (int d = 0; d < VDimension; ++d)
    {
      place[d] = hn::MulAdd(along, Wide(job.step[d]), Wide(job.start[d]));
      sums[d] = Wide(0);
    }
    const double * weights = job.weights;
    const auto add = [&](Doubles value) HWY_ATTR {
      for (Doubles & sum : sums)
      {
        sum = hn::MulAdd(value, Wide(*weights++), sum);
      }
    };
    for (std::ptrdiff_t k = 0; k < job.count; ++k)
    {
      Doubles squared = Wide(1e-300);
      for (int d = 0; d < VDimension; ++d)
      {
        const Doubles gap = place[d] - Wide(job.centres[3 * k + d]);
        squared = hn::MulAdd(gap, gap, squared);
      }
      add(VDimension == 2 ? Wide(0.5) * squared * hn::Log(DoubleTag(), squared) : hn::Neg(hn::Sqrt(squared)));
    }
    add(Wide(1));
    for (const Doubles & coordinate : place)
    {
      add(coordinate);
    }
    for (int d = 0; d < VDimension; ++d)
    {
      hn::StoreU(hn::DemoteTo(narrow, sums[d]), narrow, out[d] + i);
    }
  }
}

void ThinPlateRow(const ThinPlateJob & job, float * const * out, int n)
{
  job.dimension == 2 ? ThinPlateIn<2>(job, out, n) : ThinPlateIn<3>(job, out, n);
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
