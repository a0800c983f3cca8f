#include "kernels/Matching.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/Matching.cxx"
#include <hwy/foreach_target.h>

#include "kernels/Simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
/** Keeps the division finite where the costs do not curve upwards. That vertex is not used. */
constexpr float SmallestCurvature = 1e-30F;

template <typename TTerm>
HWY_INLINE void AddEach(const float * left, const float * right, float sign, float * sum, int n, const TTerm & term)
{
  for (int i = 0; i < n; i += Width)
  {
    const Floats value = term(Read(left + i), Read(right + i));
    Write(hn::MulAdd(Splat(sign), value, Read(sum + i)), sum + i);
  }
}

/** The nearest row of the table for the left value, and linear between its columns for the right. */
HWY_INLINE Floats LookUp(const Term & term, Floats left, Floats right)
{
  const Floats lastBin = Splat(static_cast<float>(term.bins - 1));
  const Floats position = Limit(right, 0, 1) * lastBin;
  const Floats column = hn::Floor(position);
  const Floats row = hn::Round(Limit(left, 0, 1) * lastBin);
  const Ints index = hn::ConvertTo(IntTag(), hn::MulAdd(row, lastBin + Splat(1), column));
  const Floats below = hn::GatherIndex(FloatTag(), term.table, index);
  const Floats above = hn::GatherIndex(FloatTag(), term.table + 1, index);
  return hn::MulAdd(position - column, above - below, below);
}

HWY_INLINE void AddMisalignments(
  const Term & term, const float * left, const float * right, float sign, float * sum, int n)
{
  const std::array leftRows{ left, left + term.strides[0], left + 2 * term.strides[0] };
  const std::array rightRows{ right, right + term.strides[1], right + 2 * term.strides[1] };
  for (int i = 0; i < n; i += Width)
  {
    const Floats cosine = Dot(Read(leftRows.data(), i), Read(rightRows.data(), i));
    Write(hn::NegMulAdd(Splat(sign) * cosine, cosine, Read(sum + i)), sum + i);
  }
}

void AddTerms(const Term & term, const float * left, const float * right, float sign, float * sum, int n)
{
  const auto one = [](Floats, Floats) HWY_ATTR { return Splat(1); };
  const auto value = [](Floats a, Floats) HWY_ATTR { return a; };
  const auto product = [](Floats a, Floats b) HWY_ATTR { return a * b; };
  const auto squaredDifference = [](Floats a, Floats b) HWY_ATTR { return (a - b) * (a - b); };
  const auto lookUp = [&](Floats a, Floats b) HWY_ATTR { return LookUp(term, a, b); };
  switch (term.kind)
  {
    case Term::Kind::One: return AddEach(left, right, sign, sum, n, one);
    case Term::Kind::Value: return AddEach(left, right, sign, sum, n, value);
    case Term::Kind::Product: return AddEach(left, right, sign, sum, n, product);
    case Term::Kind::SquaredDifference: return AddEach(left, right, sign, sum, n, squaredDifference);
    case Term::Kind::Lookup: return AddEach(left, right, sign, sum, n, lookUp);
    case Term::Kind::Misalignment: return AddMisalignments(term, left, right, sign, sum, n);
  }
}

/** In lane k, the sum of the Width values that end at last[k]. */
HWY_INLINE Floats SumEndingAt(const float * last)
{
  Floats sum = Read(last);
  for (int back = 1; back < Width; ++back)
  {
    sum += Read(last - back);
  }
  return sum;
}

void RunningSum(const float * in, int radius, float * out, int n)
{
  // A vector of windows moves on by a whole vector: it gains that many values, and loses as many.
  // It starts far enough before the row to hold only zeros.
  const int leadIn = (radius + Width - 1) / Width * Width;
  Floats sum = Splat(0);
  for (int i = -leadIn; i < 0; i += Width)
  {
    sum += SumEndingAt(in + i + radius);
  }
  for (int i = 0; i < n; i += Width)
  {
    const Floats gained = SumEndingAt(in + i + radius);
    const Floats lost = SumEndingAt(in + i - radius - 1);
    sum += gained - lost;
    Write(sum, out + i);
  }
}

void CorrelationCost(const std::array<const float *, 6> & sums, float varianceFloor, float * out, int n)
{
  const auto & [voxels, fixed, fixedSquares, moving, movingSquares, products] = sums;
  for (int i = 0; i < n; i += Width)
  {
    const Floats perVoxel = Splat(1) / hn::Max(Read(voxels + i), Splat(1));
    const Floats fixedMean = Read(fixed + i) * perVoxel;
    const Floats movingMean = Read(moving + i) * perVoxel;
    const auto variance = [&](const float * squares, Floats mean) HWY_ATTR {
      return hn::Max(Read(squares + i) * perVoxel - mean * mean, Splat(0)) + Splat(varianceFloor);
    };
    const Floats covariance = Read(products + i) * perVoxel - fixedMean * movingMean;
    const Floats variances = variance(fixedSquares, fixedMean) * variance(movingSquares, movingMean);
    Write(hn::Neg(covariance / hn::Sqrt(variances)), out + i);
  }
}

// The shifts are numbered in base 3, with one digit an axis. The numbers are kept in floats, which hold them exactly.

/** The number of each lane's best shift. */
HWY_INLINE Floats BestShift(const float * costs, int pitch, std::ptrdiff_t shifts, float margin, int i)
{
  const std::ptrdiff_t noShift = shifts / 2;
  Floats best = Splat(static_cast<float>(noShift));
  Floats least = Read(costs + noShift * pitch + i) - Splat(margin);
  for (std::ptrdiff_t shift = 0; shift < shifts; ++shift)
  {
    const Floats cost = Read(costs + shift * pitch + i);
    const Mask better = hn::Lt(cost, least);
    best = hn::IfThenElse(better, Splat(static_cast<float>(shift)), best);
    least = hn::IfThenElse(better, cost, least);
  }
  return best;
}

HWY_INLINE Floats CostOfShift(const float * costs, int pitch, Floats shift, int i)
{
  const Ints index = hn::ConvertTo(IntTag(), hn::MulAdd(shift, Splat(static_cast<float>(pitch)), Ramp(i)));
  return hn::GatherIndex(FloatTag(), costs, index);
}

/** A whole displacement, moved up to half a voxel towards the vertex of the parabola through the costs at -1, 0, 1. */
HWY_INLINE Floats Refined(Floats whole, Floats before, Floats middle, Floats after, float margin)
{
  const Floats curvature = before + after - Splat(2) * middle;
  const Floats vertex = Splat(0.5F) * (before - after) / hn::Max(curvature, Splat(SmallestCurvature));
  const Floats nearby = hn::Min(hn::Max(vertex, whole - Splat(0.5F)), whole + Splat(0.5F));
  return hn::IfThenElse(hn::Gt(curvature, Splat(margin)), Limit(nearby, -1, 1), whole);
}

void BestDisplacement(
  const float * costs, int pitch, int dimension, float margin, bool refine, float * const * out, int n)
{
  for (int i = 0; i < n; i += Width)
  {
    const Floats best = BestShift(costs, pitch, NeighbouringShifts(dimension), margin, i);
    Floats digits = best;
    float placeValue = 1;
    for (int axis = 0; axis < dimension; ++axis, placeValue *= 3)
    {
      const Floats higherDigits = hn::Floor((digits + Splat(0.5F)) * Splat(1.0F / 3));
      Floats displacement = hn::NegMulAdd(Splat(3), higherDigits, digits) - Splat(1);
      digits = higherDigits;
      if (refine)
      {
        const Floats centred = hn::NegMulAdd(displacement, Splat(placeValue), best); // with no shift along this axis
        const Floats before = CostOfShift(costs, pitch, centred - Splat(placeValue), i);
        const Floats after = CostOfShift(costs, pitch, centred + Splat(placeValue), i);
        const Floats middle = CostOfShift(costs, pitch, centred, i);
        displacement = Refined(displacement, before, middle, after, margin);
      }
      Write(hn::IfThenElseZero(Within(i, n), displacement), out[axis] + i);
    }
  }
}
} // namespace itk::brainwarp::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace itk::brainwarp::kernels
{
HWY_EXPORT(AddTerms);
void AddTerms(const Term & term, const float * left, const float * right, float sign, float * sum, int n)
{
  HWY_DYNAMIC_DISPATCH(AddTerms)(term, left, right, sign, sum, n);
}

HWY_EXPORT(RunningSum);
void RunningSum(const float * in, int radius, float * out, int n)
{
  HWY_DYNAMIC_DISPATCH(RunningSum)(in, radius, out, n);
}

HWY_EXPORT(CorrelationCost);
void CorrelationCost(const std::array<const float *, 6> & sums, float varianceFloor, float * out, int n)
{
  HWY_DYNAMIC_DISPATCH(CorrelationCost)(sums, varianceFloor, out, n);
}

HWY_EXPORT(BestDisplacement);
void BestDisplacement(
  const float * costs, int pitch, int dimension, float margin, bool refine, float * const * out, int n)
{
  HWY_DYNAMIC_DISPATCH(BestDisplacement)(costs, pitch, dimension, margin, refine, out, n);
}
} // namespace itk::brainwarp::kernels
#endif
