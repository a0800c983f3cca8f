#include "kernels/Interpolation.h"

#include <hwy/cache_control.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/Interpolation.cxx"
#include <hwy/foreach_target.h>

#include "kernels/Simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
/** The cell that holds each lane's position. */
struct Cell
{
  Ints corner;
  Triple fraction;
  Mask slopes[3]; ///< False where the volume is constant along the axis.
};

HWY_INLINE Ints Offset(const VolumeShape & shape, const Floats (&index)[3])
{
  const IntTag ints;
  return hn::ConvertTo(ints, index[0]) +
         hn::Mul(hn::ConvertTo(ints, index[1]), hn::Set(ints, static_cast<int>(shape.stride[1]))) +
         hn::Mul(hn::ConvertTo(ints, index[2]), hn::Set(ints, static_cast<int>(shape.stride[2])));
}

/** Clamps to [0, last]; NaN goes to 0, so that no address is ever wild. */
HWY_INLINE Floats Confine(Floats position, int last)
{
  return hn::Min(hn::IfThenElseZero(hn::Gt(position, Splat(0)), position), Splat(static_cast<float>(last)));
}

HWY_INLINE Cell Locate(const VolumeShape & shape, const Triple & position)
{
  const Floats along[3] = { position.x, position.y, position.z };
  Floats index[3];
  Floats fraction[3];
  Cell cell;
  for (int d = 0; d < 3; ++d)
  {
    const int last = shape.size[d] - 1;
    const Floats confined = Confine(along[d], last);
    index[d] = hn::Min(hn::Floor(confined), Splat(static_cast<float>(HWY_MAX(last - 1, 0))));
    fraction[d] = confined - index[d];
    cell.slopes[d] = hn::And(hn::Eq(confined, along[d]), hn::Gt(Splat(static_cast<float>(last)), Splat(0)));
  }
  cell.corner = Offset(shape, index);
  cell.fraction = { fraction[0], fraction[1], fraction[2] };
  return cell;
}

/** Fetches neighbours along x as one 64-bit element, which halves the cost of the gathers. */
HWY_INLINE void GatherPairs(const float * data, Ints index, Floats & left, Floats & right)
{
#if HWY_TARGET == HWY_AVX2 || HWY_TARGET == HWY_AVX3
  const hn::Repartition<int64_t, FloatTag> wide;
  const hn::Half<IntTag> half;
  const auto * base = reinterpret_cast<const int64_t *>(data);
  const Floats low = hn::BitCast(
    FloatTag(), hn::GatherOffset(wide, base, hn::ShiftLeft<2>(hn::PromoteTo(wide, hn::LowerHalf(half, index)))));
  const Floats high = hn::BitCast(
    FloatTag(), hn::GatherOffset(wide, base, hn::ShiftLeft<2>(hn::PromoteTo(wide, hn::UpperHalf(half, index)))));
  left = hn::ConcatEven(FloatTag(), high, low);
  right = hn::ConcatOdd(FloatTag(), high, low);
#else
  left = hn::GatherIndex(FloatTag(), data, index);
  right = hn::GatherIndex(FloatTag(), data + 1, index);
#endif
}

HWY_INLINE Floats Mix(Floats a, Floats b, Floats fraction) { return hn::MulAdd(fraction, b - a, a); }

HWY_INLINE Floats Interpolate(const VolumeShape & shape, const float * data, const Cell & cell, Triple & gradient)
{
  Floats value[4];
  Floats slope[4];
  for (int k = 0; k < 4; ++k)
  {
    Floats left;
    Floats right;
    GatherPairs(data + (k & 1) * shape.stride[1] + (k >> 1) * shape.stride[2], cell.corner, left, right);
    slope[k] = right - left;
    value[k] = hn::MulAdd(cell.fraction.x, slope[k], left);
  }
  const Floats fy = cell.fraction.y;
  const Floats fz = cell.fraction.z;
  const Floats below = Mix(value[0], value[1], fy);
  const Floats above = Mix(value[2], value[3], fy);
  gradient = { hn::IfThenElseZero(cell.slopes[0], Mix(Mix(slope[0], slope[1], fy), Mix(slope[2], slope[3], fy), fz)),
               hn::IfThenElseZero(cell.slopes[1], Mix(value[1] - value[0], value[3] - value[2], fz)),
               hn::IfThenElseZero(cell.slopes[2], above - below) };
  return Mix(below, above, fz);
}

/** ITK's rule: a voxel reaches half a spacing beyond its centre. */
HWY_INLINE Mask Covers(Floats position, int size)
{
  return hn::And(hn::Ge(position, Splat(-0.5F)), hn::Lt(position, Splat(static_cast<float>(size) - 0.5F)));
}

double WarpRow(const WarpJob & job, int n)
{
  const VolumeShape shape = job.shape;
  const Triple start = Uniform(job.start[0], job.start[1], job.start[2]);
  const Triple step = Uniform(job.step[0], job.step[1], job.step[2]);
  Triple column[3];
  for (int d = 0; d < 3; ++d)
  {
    column[d] = Uniform(job.matrix[0][d], job.matrix[1][d], job.matrix[2][d]);
  }

  const std::ptrdiff_t lastRow = (shape.size[1] - 1) * shape.stride[1] + (shape.size[2] - 1) * shape.stride[2];
  Floats total = Splat(0);
  for (int i = 0; i < n; i += Width)
  {
    Triple p = ScaleAdd(Ramp(i), step, start);
    if (job.displacement != nullptr)
    {
      const Triple u = Read(job.displacement, i);
      p = ScaleAdd(u.x, column[0], ScaleAdd(u.y, column[1], ScaleAdd(u.z, column[2], p)));
    }
    const Mask inside = hn::And(hn::And(Covers(p.x, shape.size[0]), Covers(p.y, shape.size[1])),
                                hn::And(Covers(p.z, shape.size[2]), Within(i, n)));
    Floats weight = hn::IfThenElseZero(inside, Read(job.sampleWeight + i));
    if (job.mask != nullptr)
    {
      const Floats half = Splat(0.5F);
      const Floats nearest[3] = { Confine(p.x + half, shape.size[0] - 1), Confine(p.y + half, shape.size[1] - 1),
                                  Confine(p.z + half, shape.size[2] - 1) };
      weight *= hn::GatherIndex(FloatTag(), job.mask, Offset(shape, nearest));
    }
    total += weight;
    Write(weight, job.weight + i);

    Triple gradient = Uniform(0, 0, 0);
    Floats value = Splat(0);
    if (!hn::AllTrue(FloatTag(), hn::Eq(weight, Splat(0))))
    {
      const Cell cell = Locate(shape, p);
      // The next rows will need about the same place, a little further along y.
      const std::ptrdiff_t ahead = HWY_MIN(hn::GetLane(cell.corner) + 3 * shape.stride[1], lastRow);
      hwy::Prefetch(job.image + ahead);
      hwy::Prefetch(job.image + HWY_MIN(ahead + shape.stride[2], lastRow));
      value = Interpolate(shape, job.image, cell, gradient);
    }
    Write(value, job.value + i);
    if (job.gradient != nullptr)
    {
      Write({ Dot(column[0], gradient), Dot(column[1], gradient), Dot(column[2], gradient) }, job.gradient, i);
    }
  }
  return Total(total);
}

void InvertRow(const InversionJob & job, int n)
{
  constexpr int Iterations = 10;
  const VolumeShape shape = job.shape;
  for (int i = 0; i < n; i += Width)
  {
    const Triple p{ Ramp(i), Splat(static_cast<float>(job.y)), Splat(static_cast<float>(job.z)) };
    Triple w = Read(job.guess, i);
    for (int iteration = 0;; ++iteration)
    {
      const Cell cell = Locate(shape, Add(p, w));
      Triple a; // a, b and c are the rows of the Jacobian matrix
      Triple b;
      Triple c;
      const Triple r = Add(w, { Interpolate(shape, job.field[0], cell, a), Interpolate(shape, job.field[1], cell, b),
                                Interpolate(shape, job.field[2], cell, c) });
      const Floats squared = Dot(r, r);
      const Mask open = hn::And(Within(i, n), hn::Gt(squared, Splat(job.squaredTolerance)));
      if (iteration == Iterations || hn::AllFalse(FloatTag(), open))
      {
        Write(squared, job.squaredResidual + i);
        break;
      }
      a.x += Splat(1);
      b.y += Splat(1);
      c.z += Splat(1);
      const Triple bc = Cross(b, c);
      const Triple adjugate = ScaleAdd(r.x, bc, ScaleAdd(r.y, Cross(c, a), Scale(r.z, Cross(a, b))));
      const Triple step = Scale(Splat(1) / hn::Max(Dot(a, bc), Splat(1e-3F)), adjugate);
      // The linear model holds for about a cell, and ever shorter steps break cycles between cells.
      const Floats reach = Splat(2.0F / (1.0F + 0.5F * static_cast<float>(iteration)));
      const Floats damping = reach / hn::Max(hn::Sqrt(Dot(step, step)), reach);
      w = Select(open, Subtract(w, Scale(damping, step)), w);
    }
    Write(Select(Within(i, n), w, Uniform(0, 0, 0)), job.inverse, i);
  }
}
} // namespace itk::brainwarp::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace itk::brainwarp::kernels
{
HWY_EXPORT(WarpRow);
double WarpRow(const WarpJob & job, int n) { return HWY_DYNAMIC_DISPATCH(WarpRow)(job, n); }

HWY_EXPORT(InvertRow);
void InvertRow(const InversionJob & job, int n) { HWY_DYNAMIC_DISPATCH(InvertRow)(job, n); }

} // namespace itk::brainwarp::kernels
#endif
