#include "kernels/Deformation.h"

#include <algorithm>
#include <iterator>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/Deformation.cxx"
#include <hwy/foreach_target.h>

#include "kernels/Simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
/** Corner k of a cell has bit d set when it lies at the far end of axis d. */
HWY_INLINE std::ptrdiff_t CornerOffset(const FieldRow & row, int k)
{
  return (k & 1) + (k >> 1 & 1) * row.rowStride + (k >> 2) * row.sliceStride;
}

/** The change of u along the edge of axis d that holds corner k. */
HWY_INLINE Triple Change(const FieldRow & row, int i, int d, int k)
{
  return Subtract(Read(row.u.data(), i + CornerOffset(row, k | 1 << d)),
                  Read(row.u.data(), i + CornerOffset(row, k & ~(1 << d))));
}

/** That edge after the deformation. */
HWY_INLINE Triple Edge(Triple change, int d)
{
  (d == 0 ? change.x : d == 1 ? change.y : change.z) += Splat(1);
  return change;
}

/** The corner at which edge e of axis d starts. */
constexpr int StartOf(int d, int e) { return d == 0 ? e << 1 : d == 1 ? (e & 1) | (e >> 1) << 2 : e; }

/** Between them, these two corners of every cell hold every edge of the grid. */
constexpr int Corners[] = { 0, 7 };

double HyperelasticEnergy(const FieldRow & cells, const Elasticity & elasticity, float * const * force, float * scratch)
{
  const FieldRow row = cells;
  const std::ptrdiff_t pitch = row.n + 16;
  Floats total = Splat(0);
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats counts = hn::IfThenElseZero(Within(i, row.n), Splat(1));
    const Floats modulus = counts * Splat(elasticity.volume / std::size(Corners));
    Triple push[8];
    std::fill_n(push, 8, Uniform(0, 0, 0));
#pragma GCC unroll 8
    for (const int k : Corners)
    {
      const Triple change[3] = { Change(row, i, 0, k), Change(row, i, 1, k), Change(row, i, 2, k) };
      const Triple a = Edge(change[0], 0);
      const Triple b = Edge(change[1], 1);
      const Triple c = Edge(change[2], 2);
      const Triple cofactor[3] = { Cross(b, c), Cross(c, a), Cross(a, b) };
      const Floats jacobian = Dot(a, cofactor[0]);
      const Floats held = hn::Max(jacobian, Splat(SmallestElasticJacobian));
      const Floats inverse = Splat(1) / held;
      const Floats slope = hn::NegMulAdd(inverse, inverse, Splat(1));
      const Floats excess = held - Splat(1);
      Floats energy = modulus * hn::MulAdd(slope, jacobian - held, excess * excess * inverse);
      const Floats pressure = Splat(0.5F) * modulus * slope;
#pragma GCC unroll 3
      for (int d = 0; d < 3; ++d)
      {
        const auto & stretch = elasticity.stretch[d];
        const Triple strain = Scale(counts * Splat(1.0F / std::size(Corners)), change[d]);
        const Triple tension{ Splat(stretch[0]) * strain.x, Splat(stretch[1]) * strain.y,
                              Splat(stretch[2]) * strain.z };
        energy = DotAdd(tension, change[d], energy);
        const Triple stress = ScaleAdd(pressure, cofactor[d], tension);
        push[k | 1 << d] = Add(push[k | 1 << d], stress);
        push[k & ~(1 << d)] = Subtract(push[k & ~(1 << d)], stress);
      }
      total += energy;
    }
#pragma GCC unroll 8
    for (int k = 0; k < 8; ++k)
    {
      float * to = scratch + pitch * 3 * k + i + (k & 1);
      Write(push[k].x, to);
      Write(push[k].y, to + pitch);
      Write(push[k].z, to + 2 * pitch);
    }
  }

  // Neighbouring cells share nodes. Adding in a second loop keeps loads clear of overlapping stores.
  const int end = (row.n + Width - 1) / Width * Width;
  for (int k = 0; force != nullptr && k < 8; k += 2)
  {
    for (int c = 0; c < 3; ++c)
    {
      const float * near = scratch + pitch * (3 * k + c);
      float * far = scratch + pitch * (3 * k + 3 + c);
      float * to = force[c] + CornerOffset(row, k);
      far[0] = 0;
      for (int i = 0; i < end; i += Width)
      {
        Write(Read(to + i) + Read(near + i) + Read(far + i), to + i);
      }
      to[end] += far[end];
    }
  }
  return Total(total) / 2;
}

float JacobianBounds(const FieldRow & cells, float * bounds)
{
  // The determinant a(y, z) . b(x, z) x c(x, y) of three bilinear edges is quadratic in each coordinate.
  const FieldRow row = cells;
  const Floats none = Splat(std::numeric_limits<float>::max());
  Floats least = none;
  for (int i = 0; i < row.n; i += Width)
  {
    Triple edge[3][4];
#pragma GCC unroll 12
    for (int e = 0; e < 12; ++e)
    {
      edge[e / 4][e % 4] = Edge(Change(row, i, e / 4, StartOf(e / 4, e % 4)), e / 4);
    }
    Floats byMiddles[4] = { none, none, none, none }; // each middle index doubles a coefficient
#pragma GCC unroll 3
    for (int p = 0; p < 3; ++p)
    {
      Floats coefficient[9];
#pragma GCC unroll 9
      for (Floats & value : coefficient)
      {
        value = Splat(0);
      }
#pragma GCC unroll 4
      for (int f = 0; f < 4; ++f)
      {
        const Triple * b = edge[1] + (f & 2);
        const Triple * c = edge[2] + ((f & 1) << 1);
        const Triple normal = p == 1 ? Add(Cross(b[0], c[1]), Cross(b[1], c[0])) : Cross(b[p / 2], c[p / 2]);
#pragma GCC unroll 4
        for (int e = 0; e < 4; ++e)
        {
          Floats & value = coefficient[(e & 1) + (f & 1) + 3 * ((e >> 1) + (f >> 1))];
          value = DotAdd(edge[0][e], normal, value);
        }
      }
#pragma GCC unroll 9
      for (int q = 0; q < 9; ++q)
      {
        Floats & value = byMiddles[p % 2 + q % 3 % 2 + q / 3 % 2];
        value = hn::Min(value, coefficient[q]);
      }
    }
    const Floats bound = hn::Min(hn::Min(byMiddles[0], byMiddles[1] * Splat(0.5F)),
                                 hn::Min(byMiddles[2] * Splat(0.25F), byMiddles[3] * Splat(0.125F)));
    Write(bound, bounds + i);
    least = hn::Min(least, hn::IfThenElse(Within(i, row.n), bound, none));
  }
  return hn::GetLane(hn::MinOfLanes(FloatTag(), least));
}

void PullThroughJacobian(const FieldRow & nodes, float scale, float * const * force)
{
  const FieldRow row = nodes;
  const std::ptrdiff_t stride[3] = { 1, row.rowStride, row.sliceStride };
  for (int i = 0; i < row.n; i += Width)
  {
    const Triple f = Scale(hn::IfThenElseZero(Within(i, row.n), Splat(scale)), Read(force, i));
    Floats along[3];
    for (int d = 0; d < 3; ++d)
    {
      along[d] = Dot(f, Subtract(Read(row.u.data(), i + stride[d]), Read(row.u.data(), i - stride[d])));
    }
    Write(ScaleAdd(Splat(0.5F), { along[0], along[1], along[2] }, f), force, i);
  }
}

void Compose(const FieldRow & nodes, const float * const * v, float * const * out)
{
  // A step of at most one cell lands among the 27 neighbours, so no gather is needed.
  const FieldRow row = nodes;
  for (int i = 0; i < row.n; i += Width)
  {
    Floats step[3];
    Floats weight[3][3];
    for (int d = 0; d < 3; ++d)
    {
      step[d] = hn::IfThenElseZero(Within(i, row.n), Limit(Read(v[d] + i), -1, 1));
      weight[d][0] = hn::Max(hn::Neg(step[d]), Splat(0));
      weight[d][1] = Splat(1) - hn::Abs(step[d]);
      weight[d][2] = hn::Max(step[d], Splat(0));
    }
    Triple sum{ step[0], step[1], step[2] };
#pragma GCC unroll 9
    for (int k = 0; k < 9; ++k)
    {
      const std::ptrdiff_t at = i + (k % 3 - 1) * row.rowStride + (k / 3 - 1) * row.sliceStride;
      const float * const * u = row.u.data();
      const Triple line = ScaleAdd(weight[0][0], Read(u, at - 1),
                                   ScaleAdd(weight[0][1], Read(u, at), Scale(weight[0][2], Read(u, at + 1))));
      sum = ScaleAdd(weight[1][k % 3] * weight[2][k / 3], line, sum);
    }
    Write(sum, out, i);
  }
}

void Adam(const AdamStep & settings, float * const * gradient, float * const * first, float * second, int n)
{
  const AdamStep adam = settings;
  for (int i = 0; i < n; i += Width)
  {
    const Triple g = Select(Within(i, n), Read(gradient, i), Uniform(0, 0, 0));
    const Triple mean = ScaleAdd(Splat(adam.firstDecay), Read(first, i), Scale(Splat(1 - adam.firstDecay), g));
    const Floats square =
      hn::MulAdd(Splat(adam.secondDecay), Read(second + i), Splat(1 - adam.secondDecay) * Dot(g, g));
    Write(mean, first, i);
    Write(square, second + i);
    Write(Scale(Splat(-adam.firstGain) / (hn::Sqrt(square * Splat(adam.secondGain)) + Splat(adam.epsilon)), mean),
          gradient, i);
  }
}
} // namespace itk::brainwarp::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace itk::brainwarp::kernels
{
HWY_EXPORT(HyperelasticEnergy);
double HyperelasticEnergy(const FieldRow & row, const Elasticity & elasticity, float * const * force, float * scratch)
{
  return HWY_DYNAMIC_DISPATCH(HyperelasticEnergy)(row, elasticity, force, scratch);
}

HWY_EXPORT(JacobianBounds);
float JacobianBounds(const FieldRow & row, float * bounds) { return HWY_DYNAMIC_DISPATCH(JacobianBounds)(row, bounds); }

HWY_EXPORT(PullThroughJacobian);
void PullThroughJacobian(const FieldRow & row, float scale, float * const * force)
{
  HWY_DYNAMIC_DISPATCH(PullThroughJacobian)(row, scale, force);
}

HWY_EXPORT(Compose);
void Compose(const FieldRow & row, const float * const * v, float * const * out)
{
  HWY_DYNAMIC_DISPATCH(Compose)(row, v, out);
}

HWY_EXPORT(Adam);
void Adam(const AdamStep & adam, float * const * gradient, float * const * first, float * second, int n)
{
  HWY_DYNAMIC_DISPATCH(Adam)(adam, gradient, first, second, n);
}

} // namespace itk::brainwarp::kernels
#endif
