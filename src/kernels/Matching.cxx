#include "kernels/Matching.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/Matching.cxx"
#include <hwy/foreach_target.h>

#include "kernels/Simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
template <typename TTerm>
HWY_INLINE void AddEach(const float * a, const float * b, float sign, float * sum, int n, const TTerm & term)
{
  for (int i = 0; i < n; i += Width)
  {
    Write(hn::MulAdd(Splat(sign), term(Read(a + i), Read(b + i)), Read(sum + i)), sum + i);
  }
}

HWY_INLINE Floats LookUp(const Term & term, Floats a, Floats b)
{
  const Floats last = Splat(static_cast<float>(term.bins - 1));
  const Floats place = Limit(b, 0, 1) * last;
  const Floats below = hn::Floor(place);
  const Ints index = hn::ConvertTo(IntTag(), hn::MulAdd(hn::Round(Limit(a, 0, 1) * last), last + Splat(1), below));
  const Floats first = hn::GatherIndex(FloatTag(), term.table, index);
  return hn::MulAdd(place - below, hn::GatherIndex(FloatTag(), term.table + 1, index) - first, first);
}

HWY_INLINE void AddMisalignments(const Term & term, const float * a, const float * b, float sign, float * sum, int n)
{
  const std::array ours{ a, a + term.strides[0], a + 2 * term.strides[0] };
  const std::array theirs{ b, b + term.strides[1], b + 2 * term.strides[1] };
  for (int i = 0; i < n; i += Width)
  {
    const Floats dot = Dot(Read(ours.data(), i), Read(theirs.data(), i));
    Write(hn::NegMulAdd(Splat(sign) * dot, dot, Read(sum + i)), sum + i);
  }
}

void AddTerms(const Term & term, const float * a, const float * b, float sign, float * sum, int n)
{
  switch (term.kind)
  {
    case Term::Kind::One: return AddEach(a, b, sign, sum, n, [](Floats, Floats) HWY_ATTR { return Splat(1); });
    case Term::Kind::Value: return AddEach(a, b, sign, sum, n, [](Floats x, Floats) HWY_ATTR { return x; });
    case Term::Kind::Product: return AddEach(a, b, sign, sum, n, [](Floats x, Floats y) HWY_ATTR { return x * y; });
    case Term::Kind::SquaredDifference:
      return AddEach(a, b, sign, sum, n, [](Floats x, Floats y) HWY_ATTR { return (x - y) * (x - y); });
    case Term::Kind::Lookup:
      return AddEach(a, b, sign, sum, n, [&](Floats x, Floats y) HWY_ATTR { return LookUp(term, x, y); });
    case Term::Kind::Misalignment: return AddMisalignments(term, a, b, sign, sum, n);
  }
}

void RunningSum(const float * in, int radius, float * out, int n)
{
  // A vector of windows moves on by a whole vector: it gains that many values, and loses as many.
  const auto run = [&](int last) HWY_ATTR {
    Floats sum = Read(in + last);
    for (int t = 1; t < Width; ++t)
    {
      sum += Read(in + last - t);
    }
    return sum;
  };
  Floats sum = Splat(0);
  for (int i = -(radius + Width - 1) / Width * Width; i < 0; i += Width)
  {
    sum += run(i + radius);
  }
  for (int i = 0; i < n; i += Width)
  {
    sum += run(i + radius) - run(i - radius - 1);
    Write(sum, out + i);
  }
}

void CorrelationCost(const std::array<const float *, 6> & sums, float varianceFloor, float * out, int n)
{
  for (int i = 0; i < n; i += Width)
  {
    const Floats each = Splat(1) / hn::Max(Read(sums[0] + i), Splat(1));
    const Floats f = Read(sums[1] + i) * each;
    const Floats m = Read(sums[3] + i) * each;
    const auto variance = [&](const float * squares, Floats mean) HWY_ATTR {
      return hn::Max(Read(squares + i) * each - mean * mean, Splat(0)) + Splat(varianceFloor);
    };
    const Floats covariance = Read(sums[5] + i) * each - f * m;
    const Floats both = variance(sums[2], f) * variance(sums[4], m);
    Write(hn::Neg(covariance / hn::Sqrt(both)), out + i);
  }
}

void BestDisplacement(
  const float * costs, int pitch, int dimension, float margin, bool refine, float * const * out, int n)
{
  const std::ptrdiff_t count = dimension == 2 ? 9 : 27;
  for (int i = 0; i < n; i += Width)
  {
    const auto costOf = [&](Floats shift) HWY_ATTR {
      const Ints index = hn::ConvertTo(IntTag(), hn::MulAdd(shift, Splat(static_cast<float>(pitch)), Ramp(i)));
      return hn::GatherIndex(FloatTag(), costs, index);
    };
    const std::ptrdiff_t centre = count / 2;
    Floats best = Splat(static_cast<float>(centre));
    Floats least = Read(costs + centre * pitch + i) - Splat(margin);
    for (std::ptrdiff_t s = 0; s < count; ++s)
    {
      const Floats cost = Read(costs + s * pitch + i);
      const Mask better = hn::Lt(cost, least);
      best = hn::IfThenElse(better, Splat(static_cast<float>(s)), best);
      least = hn::IfThenElse(better, cost, least);
    }
    Floats rest = best;
    float stride = 1;
    for (int d = 0; d < dimension; ++d, stride *= 3)
    {
      const Floats next = hn::Floor((rest + Splat(0.5F)) * Splat(1.0F / 3));
      const Floats whole = hn::NegMulAdd(Splat(3), next, rest) - Splat(1);
      rest = next;
      Floats result = whole;
      if (refine)
      {
        const Floats middle = hn::NegMulAdd(whole, Splat(stride), best);
        const Floats before = costOf(middle - Splat(stride));
        const Floats after = costOf(middle + Splat(stride));
        const Floats bend = before + after - Splat(2) * costOf(middle);
        const Floats vertex = Splat(0.5F) * (before - after) / hn::Max(bend, Splat(1e-30F));
        const Floats near = hn::Min(hn::Max(vertex, whole - Splat(0.5F)), whole + Splat(0.5F));
        result = hn::IfThenElse(hn::Gt(bend, Splat(margin)), Limit(near, -1, 1), whole);
      }
      Write(hn::IfThenElseZero(Within(i, n), result), out[d] + i);
    }
  }
}
} // namespace itk::brainwarp::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace itk::brainwarp::kernels
{
HWY_EXPORT(AddTerms);
void AddTerms(const Term & term, const float * a, const float * b, float sign, float * sum, int n)
{
  HWY_DYNAMIC_DISPATCH(AddTerms)(term, a, b, sign, sum, n);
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
