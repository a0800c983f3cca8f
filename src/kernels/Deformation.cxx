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
// The geometry of a cell. The number of a corner has bit `axis` set when it lies at the far end of that axis.

constexpr int NearEnd(int corner, int axis) { return corner & ~(1 << axis); }
constexpr int FarEnd(int corner, int axis) { return corner | (1 << axis); }

/** 0 at the near end of the axis, and 1 at the far. */
constexpr int Coordinate(int corner, int axis) { return (corner >> axis) & 1; }

/** The corner at which one of an axis's four edges starts. The edge's two bits are the other coordinates, in order. */
constexpr int StartOfEdge(int axis, int edge)
{
  const int low = edge & 1;
  const int high = edge >> 1;
  switch (axis)
  {
    case 0: return (low << 1) | (high << 2);
    case 1: return low | (high << 2);
    default: return low | (high << 1);
  }
}

HWY_INLINE std::ptrdiff_t CornerOffset(const FieldRow & row, int corner)
{
  return Coordinate(corner, 0) + Coordinate(corner, 1) * row.rowStride + Coordinate(corner, 2) * row.sliceStride;
}

/** The change of u along the edge that runs along an axis through a corner. */
HWY_INLINE Triple ChangeAlong(const FieldRow & row, int i, int axis, int corner)
{
  return Subtract(Read(row.u.data(), i + CornerOffset(row, FarEnd(corner, axis))),
                  Read(row.u.data(), i + CornerOffset(row, NearEnd(corner, axis))));
}

/** That edge after the deformation: a column of the Jacobian matrix. */
HWY_INLINE Triple DeformedEdge(Triple change, int axis)
{
  switch (axis)
  {
    case 0: change.x += Splat(1); break;
    case 1: change.y += Splat(1); break;
    default: change.z += Splat(1); break;
  }
  return change;
}

// The hyperelastic energy

/** Between them, these two corners of every cell hold every edge of the grid. */
constexpr int SampledCorners[] = { 0, 7 };

/** Twice the volume term for the displacement `sign` u, whose change along each edge is given. Adds the term's
 * derivative by those changes to `stress`. */
HWY_INLINE Floats VolumeTerm(const Triple (&change)[3], float sign, Floats modulus, Triple (&stress)[3])
{
  const Triple alongX = DeformedEdge(Scale(Splat(sign), change[0]), 0);
  const Triple alongY = DeformedEdge(Scale(Splat(sign), change[1]), 1);
  const Triple alongZ = DeformedEdge(Scale(Splat(sign), change[2]), 2);
  const Triple cofactor[3] = { Cross(alongY, alongZ), Cross(alongZ, alongX), Cross(alongX, alongY) };
  const Floats jacobian = Dot(alongX, cofactor[0]);

  // J + 1/J - 2 is (J - 1)^2 / J, with the slope 1 - 1/J^2. Under the smallest Jacobian its tangent takes over.
  const Floats clamped = hn::Max(jacobian, Splat(SmallestElasticJacobian));
  const Floats inverse = Splat(1) / clamped;
  const Floats slope = hn::NegMulAdd(inverse, inverse, Splat(1));
  const Floats excess = clamped - Splat(1);

  // The derivative of the determinant by an edge is that edge's cofactor.
  const Floats pressure = Splat(0.5F * sign) * modulus * slope;
#pragma GCC unroll 3
  for (int axis = 0; axis < 3; ++axis)
  {
    stress[axis] = ScaleAdd(pressure, cofactor[axis], stress[axis]);
  }
  return modulus * hn::MulAdd(slope, jacobian - clamped, excess * excess * inverse);
}

/** Twice the density at one corner, times its share of the cell. Adds the derivative of that share to `push`.
 * `stiffness` multiplies both, and is 0 in the padding. */
HWY_INLINE Floats EnergyAtCorner(const FieldRow & row,
                                 int i,
                                 int corner,
                                 const Elasticity & elasticity,
                                 Floats stiffness,
                                 Triple (&push)[CornersOfCell])
{
  const Triple change[3] = { ChangeAlong(row, i, 0, corner), ChangeAlong(row, i, 1, corner),
                             ChangeAlong(row, i, 2, corner) };
  const Floats share = stiffness * Splat(1.0F / std::size(SampledCorners));
  Floats energy = Splat(0);
  Triple stress[3];
#pragma GCC unroll 3
  for (int axis = 0; axis < 3; ++axis)
  {
    const auto & stretch = elasticity.stretch[axis];
    const Triple strain = Scale(share, change[axis]);
    stress[axis] = { Splat(stretch[0]) * strain.x, Splat(stretch[1]) * strain.y, Splat(stretch[2]) * strain.z };
    energy = DotAdd(stress[axis], change[axis], energy);
  }

  const Floats modulus = share * Splat(elasticity.volume);
  energy += VolumeTerm(change, 1, modulus, stress);
  if (elasticity.withOpposite)
  {
    energy += VolumeTerm(change, -1, modulus, stress);
  }

#pragma GCC unroll 3
  for (int axis = 0; axis < 3; ++axis)
  {
    push[FarEnd(corner, axis)] = Add(push[FarEnd(corner, axis)], stress[axis]);
    push[NearEnd(corner, axis)] = Subtract(push[NearEnd(corner, axis)], stress[axis]);
  }
  return energy;
}

/** Adds the scratch rows to the force, each pair of corners along x to the row of nodes that they share. */
HWY_INLINE void AddPushes(const FieldRow & row, float * scratch, float * const * force)
{
  const std::ptrdiff_t pitch = ScratchPitch(row.n);
  const int end = (row.n + Width - 1) / Width * Width;
  for (int corner = 0; corner < CornersOfCell; corner += 2)
  {
    for (int component = 0; component < 3; ++component)
    {
      const float * near = scratch + pitch * (3 * corner + component);
      float * far = scratch + pitch * (3 * (corner + 1) + component);
      float * nodes = force[component] + CornerOffset(row, corner);
      far[0] = 0; // the first node is the far corner of no cell
      for (int i = 0; i < end; i += Width)
      {
        Write(Read(nodes + i) + Read(near + i) + Read(far + i), nodes + i);
      }
      nodes[end] += far[end];
    }
  }
}

double HyperelasticEnergy(const FieldRow & cells, const Elasticity & elasticity, float * const * force, float * scratch)
{
  const FieldRow row = cells;
  const std::ptrdiff_t pitch = ScratchPitch(row.n);
  Floats total = Splat(0);
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats given = elasticity.stiffness == nullptr ? Splat(1) : Read(elasticity.stiffness + i);
    const Floats stiffness = hn::IfThenElseZero(Within(i, row.n), given);
    Triple push[CornersOfCell];
    std::fill_n(push, CornersOfCell, Uniform(0, 0, 0));
#pragma GCC unroll 8
    for (const int corner : SampledCorners)
    {
      total += EnergyAtCorner(row, i, corner, elasticity, stiffness, push);
    }

    // Neighbouring cells share nodes. Adding in a second loop keeps loads clear of overlapping stores.
#pragma GCC unroll 8
    for (int corner = 0; corner < CornersOfCell; ++corner)
    {
      float * to = scratch + pitch * 3 * corner + i + Coordinate(corner, 0);
      Write(push[corner].x, to);
      Write(push[corner].y, to + pitch);
      Write(push[corner].z, to + 2 * pitch);
    }
  }
  if (force != nullptr)
  {
    AddPushes(row, scratch, force);
  }
  return Total(total) / 2;
}

// The bound on the Jacobian determinant
//
// The determinant is X(y, z) . Y(x, z) x Z(x, y), where X, Y and Z are bilinear blends of the four deformed edges
// along each axis. So it is quadratic in each coordinate, and has 3 x 3 x 3 Bernstein coefficients. Each is the mean of
// the triple products of edges whose coordinates add up to its index.

/** The sums of triple products that have one index along x, at 3 (index along z) + (index along y). */
HWY_INLINE void SumTripleProducts(const Triple (&edges)[3][4], int indexX, Floats (&sums)[9])
{
#pragma GCC unroll 9
  for (Floats & sum : sums)
  {
    sum = Splat(0);
  }
#pragma GCC unroll 4
  for (int pair = 0; pair < 4; ++pair)
  {
    // The edges along y at this z, and those along z at this y: each at x = 0, and at x = 1.
    const int y = pair & 1;
    const int z = pair >> 1;
    const Triple * alongY = &edges[1][z << 1];
    const Triple * alongZ = &edges[2][y << 1];
    const Triple normal = indexX == 1 ? Add(Cross(alongY[0], alongZ[1]), Cross(alongY[1], alongZ[0]))
                                      : Cross(alongY[indexX / 2], alongZ[indexX / 2]);
#pragma GCC unroll 4
    for (int edge = 0; edge < 4; ++edge)
    {
      const int indexY = y + (edge & 1);
      const int indexZ = z + (edge >> 1);
      Floats & sum = sums[3 * indexZ + indexY];
      sum = DotAdd(edges[0][edge], normal, sum);
    }
  }
}

float JacobianBounds(const FieldRow & cells, float * bounds)
{
  const FieldRow row = cells;
  const Floats unbounded = Splat(std::numeric_limits<float>::max());
  Floats leastOfRow = unbounded;
  for (int i = 0; i < row.n; i += Width)
  {
    Triple edges[3][4];
#pragma GCC unroll 12
    for (int k = 0; k < 12; ++k)
    {
      const int axis = k / 4;
      const int edge = k % 4;
      edges[axis][edge] = DeformedEdge(ChangeAlong(row, i, axis, StartOfEdge(axis, edge)), axis);
    }

    // Each middle index doubles the products in a sum, so the sums are compared by their count of those.
    Floats least[4] = { unbounded, unbounded, unbounded, unbounded };
#pragma GCC unroll 3
    for (int indexX = 0; indexX < 3; ++indexX)
    {
      Floats sums[9];
      SumTripleProducts(edges, indexX, sums);
#pragma GCC unroll 9
      for (int k = 0; k < 9; ++k)
      {
        const int indexY = k % 3;
        const int indexZ = k / 3;
        const int middles = indexX % 2 + indexY % 2 + indexZ % 2;
        least[middles] = hn::Min(least[middles], sums[k]);
      }
    }
    const Floats bound = hn::Min(hn::Min(least[0], least[1] * Splat(1.0F / 2)),
                                 hn::Min(least[2] * Splat(1.0F / 4), least[3] * Splat(1.0F / 8)));
    Write(bound, bounds + i);
    leastOfRow = hn::Min(leastOfRow, hn::IfThenElse(Within(i, row.n), bound, unbounded));
  }
  return hn::GetLane(hn::MinOfLanes(FloatTag(), leastOfRow));
}

// Steps

void PullThroughJacobian(const FieldRow & nodes, float scale, float * const * force)
{
  const FieldRow row = nodes;
  const std::ptrdiff_t stride[3] = { 1, row.rowStride, row.sliceStride };
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats scaleWithinRow = hn::IfThenElseZero(Within(i, row.n), Splat(scale));
    const Triple scaled = Scale(scaleWithinRow, Read(force, i));
    Floats along[3];
    for (int axis = 0; axis < 3; ++axis)
    {
      const Triple overTwoCells = Subtract(Read(row.u.data(), i + stride[axis]), Read(row.u.data(), i - stride[axis]));
      along[axis] = Dot(scaled, overTwoCells);
    }
    Write(ScaleAdd(Splat(0.5F), { along[0], along[1], along[2] }, scaled), force, i);
  }
}

void Compose(const FieldRow & nodes, const float * const * v, float * const * out)
{
  // A step of at most one cell lands among the 27 neighbours, so no gather is needed.
  const FieldRow row = nodes;
  for (int i = 0; i < row.n; i += Width)
  {
    Floats step[3];
    Floats weight[3][3]; // along each axis: of the node before, this one, and the one after
    for (int axis = 0; axis < 3; ++axis)
    {
      step[axis] = hn::IfThenElseZero(Within(i, row.n), Limit(Read(v[axis] + i), -1, 1));
      weight[axis][0] = hn::Max(hn::Neg(step[axis]), Splat(0));
      weight[axis][1] = Splat(1) - hn::Abs(step[axis]);
      weight[axis][2] = hn::Max(step[axis], Splat(0));
    }

    Triple sum{ step[0], step[1], step[2] };
#pragma GCC unroll 9
    for (int neighbourRow = 0; neighbourRow < 9; ++neighbourRow)
    {
      const int y = neighbourRow % 3;
      const int z = neighbourRow / 3;
      const std::ptrdiff_t at = i + (y - 1) * row.rowStride + (z - 1) * row.sliceStride;
      const float * const * u = row.u.data();
      Triple alongX = Scale(weight[0][2], Read(u, at + 1));
      alongX = ScaleAdd(weight[0][1], Read(u, at), alongX);
      alongX = ScaleAdd(weight[0][0], Read(u, at - 1), alongX);
      sum = ScaleAdd(weight[1][y] * weight[2][z], alongX, sum);
    }
    Write(sum, out, i);
  }
}

void AddStep(const float * const * step, float * const * u, int n)
{
  for (int i = 0; i < n; i += Width)
  {
    const Triple before = Read(u, i);
    Write(Select(Within(i, n), Add(before, Read(step, i)), before), u, i);
  }
}

void Adam(const AdamStep & settings, float * const * gradient, float * const * first, float * second, int n)
{
  const AdamStep adam = settings;
  for (int i = 0; i < n; i += Width)
  {
    const Triple latest = Select(Within(i, n), Read(gradient, i), Uniform(0, 0, 0));
    const Triple mean = ScaleAdd(Splat(adam.firstDecay), Read(first, i), Scale(Splat(1 - adam.firstDecay), latest));
    const Floats meanSquare =
      hn::MulAdd(Splat(adam.secondDecay), Read(second + i), Splat(1 - adam.secondDecay) * Dot(latest, latest));
    Write(mean, first, i);
    Write(meanSquare, second + i);

    const Floats magnitude = hn::Sqrt(meanSquare * Splat(adam.secondGain)) + Splat(adam.epsilon);
    Write(Scale(Splat(-adam.firstGain) / magnitude, mean), gradient, i);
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

HWY_EXPORT(AddStep);
void AddStep(const float * const * step, float * const * u, int n) { HWY_DYNAMIC_DISPATCH(AddStep)(step, u, n); }

HWY_EXPORT(Adam);
void Adam(const AdamStep & adam, float * const * gradient, float * const * first, float * second, int n)
{
  HWY_DYNAMIC_DISPATCH(Adam)(adam, gradient, first, second, n);
}

} // namespace itk::brainwarp::kernels
#endif
