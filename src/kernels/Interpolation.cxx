#include "kernels/Interpolation.h"

#include <hwy/cache_control.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/Interpolation.cxx"
#include <hwy/foreach_target.h>

#include "kernels/Simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
/** The next rows will need about the same place in the image, a little further along y. */
constexpr int PrefetchRowsAhead = 3;

constexpr int NewtonIterations = 10;         // it needs a few where the field is smooth; the rest bound the time
constexpr float SmallestDeterminant = 1e-3F; // keeps a step finite, and its direction, at a fold

// The linear model holds for about a cell, and ever shorter steps break cycles between cells.
constexpr float FirstStepReach = 2.0F; // in cells
constexpr float StepReachDecline = 0.5F;

/** The cell that holds each lane's position. */
struct Cell
{
  Ints corner; ///< The offset of its first voxel.
  Triple fraction;
  Mask slopes[3]; ///< False where the volume is constant along the axis.
};

/** Of the voxel whose index is the whole part of each coordinate. */
HWY_INLINE Ints Offset(const VolumeShape & shape, const Floats (&index)[3])
{
  const IntTag ints;
  const Ints x = hn::ConvertTo(ints, index[0]);
  const Ints y = hn::ConvertTo(ints, index[1]);
  const Ints z = hn::ConvertTo(ints, index[2]);
  const Ints rowStride = hn::Set(ints, static_cast<int>(shape.stride[1]));
  const Ints sliceStride = hn::Set(ints, static_cast<int>(shape.stride[2]));
  return x + hn::Mul(y, rowStride) + hn::Mul(z, sliceStride);
}

/** Clamps to [0, last]; NaN goes to 0, so that no address is ever wild. */
HWY_INLINE Floats Confine(Floats position, int last)
{
  const Floats notNegative = hn::IfThenElseZero(hn::Gt(position, Splat(0)), position);
  return hn::Min(notNegative, Splat(static_cast<float>(last)));
}

HWY_INLINE Cell Locate(const VolumeShape & shape, const Triple & position)
{
  const Floats along[3] = { position.x, position.y, position.z };
  Floats index[3];
  Floats fraction[3];
  Cell cell;
  for (int axis = 0; axis < 3; ++axis)
  {
    const int lastVoxel = shape.size[axis] - 1;
    const int lastCell = HWY_MAX(lastVoxel - 1, 0);
    const Floats confined = Confine(along[axis], lastVoxel);
    index[axis] = hn::Min(hn::Floor(confined), Splat(static_cast<float>(lastCell)));
    fraction[axis] = confined - index[axis];

    const Mask inside = hn::Eq(confined, along[axis]);
    const Mask hasCells = hn::Gt(Splat(static_cast<float>(lastVoxel)), Splat(0));
    cell.slopes[axis] = hn::And(inside, hasCells);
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
  const auto lowBytes = hn::ShiftLeft<2>(hn::PromoteTo(wide, hn::LowerHalf(half, index))); // four to a float
  const Floats low = hn::BitCast(FloatTag(), hn::GatherOffset(wide, base, lowBytes));
  const auto highBytes = hn::ShiftLeft<2>(hn::PromoteTo(wide, hn::UpperHalf(half, index)));
  const Floats high = hn::BitCast(FloatTag(), hn::GatherOffset(wide, base, highBytes));
  left = hn::ConcatEven(FloatTag(), high, low);
  right = hn::ConcatOdd(FloatTag(), high, low);
#else
  left = hn::GatherIndex(FloatTag(), data, index);
  right = hn::GatherIndex(FloatTag(), data + 1, index);
#endif
}

HWY_INLINE Floats Mix(Floats from, Floats to, Floats fraction) { return hn::MulAdd(fraction, to - from, from); }

/** The trilinear interpolant, and its exact gradient by the position. */
HWY_INLINE Floats Interpolate(const VolumeShape & shape, const float * data, const Cell & cell, Triple & gradient)
{
  // First along each of the cell's four edges in x, then along y, and last along z.
  Floats value[4];
  Floats slope[4];
  for (int edge = 0; edge < 4; ++edge)
  {
    const int y = edge & 1;
    const int z = edge >> 1;
    Floats left;
    Floats right;
    GatherPairs(data + y * shape.stride[1] + z * shape.stride[2], cell.corner, left, right);
    slope[edge] = right - left;
    value[edge] = hn::MulAdd(cell.fraction.x, slope[edge], left);
  }
  const Floats fractionY = cell.fraction.y;
  const Floats fractionZ = cell.fraction.z;
  const Floats below = Mix(value[0], value[1], fractionY);
  const Floats above = Mix(value[2], value[3], fractionY);

  const Floats byX = Mix(Mix(slope[0], slope[1], fractionY), Mix(slope[2], slope[3], fractionY), fractionZ);
  const Floats byY = Mix(value[1] - value[0], value[3] - value[2], fractionZ);
  const Floats byZ = above - below;
  gradient = { hn::IfThenElseZero(cell.slopes[0], byX), hn::IfThenElseZero(cell.slopes[1], byY),
               hn::IfThenElseZero(cell.slopes[2], byZ) };
  return Mix(below, above, fractionZ);
}

/** ITK's rule: a voxel reaches half a spacing beyond its centre. */
HWY_INLINE Mask Covers(Floats position, int size)
{
  return hn::And(hn::Ge(position, Splat(-0.5F)), hn::Lt(position, Splat(static_cast<float>(size) - 0.5F)));
}

HWY_INLINE Floats NearestValue(const VolumeShape & shape, const float * data, const Triple & position)
{
  const Floats half = Splat(0.5F);
  const Floats nearest[3] = { Confine(position.x + half, shape.size[0] - 1),
                              Confine(position.y + half, shape.size[1] - 1),
                              Confine(position.z + half, shape.size[2] - 1) };
  return hn::GatherIndex(FloatTag(), data, Offset(shape, nearest));
}

double WarpRow(const WarpJob & job, int n)
{
  const VolumeShape shape = job.shape;
  const Triple start = Uniform(job.start[0], job.start[1], job.start[2]);
  const Triple step = Uniform(job.step[0], job.step[1], job.step[2]);
  Triple column[3];
  for (int axis = 0; axis < 3; ++axis)
  {
    column[axis] = Uniform(job.matrix[0][axis], job.matrix[1][axis], job.matrix[2][axis]);
  }

  const std::ptrdiff_t lastRow = (shape.size[1] - 1) * shape.stride[1] + (shape.size[2] - 1) * shape.stride[2];
  Floats totalWeight = Splat(0);
  for (int i = 0; i < n; i += Width)
  {
    Triple position = ScaleAdd(Ramp(i), step, start);
    if (job.displacement != nullptr)
    {
      const Triple displacement = Read(job.displacement, i);
      position = ScaleAdd(displacement.z, column[2], position);
      position = ScaleAdd(displacement.y, column[1], position);
      position = ScaleAdd(displacement.x, column[0], position);
    }

    const Mask inSlice = hn::And(Covers(position.x, shape.size[0]), Covers(position.y, shape.size[1]));
    const Mask inside = hn::And(inSlice, hn::And(Covers(position.z, shape.size[2]), Within(i, n)));
    Floats weight = hn::IfThenElseZero(inside, Read(job.sampleWeight + i));
    if (job.mask != nullptr)
    {
      weight *= NearestValue(shape, job.mask, position);
    }
    totalWeight += weight;
    Write(weight, job.weight + i);

    Triple gradient = Uniform(0, 0, 0);
    Floats value = Splat(0);
    if (!AllZero(weight))
    {
      const Cell cell = Locate(shape, position);
      const std::ptrdiff_t ahead = HWY_MIN(hn::GetLane(cell.corner) + PrefetchRowsAhead * shape.stride[1], lastRow);
      hwy::Prefetch(job.image + ahead);
      hwy::Prefetch(job.image + HWY_MIN(ahead + shape.stride[2], lastRow));
      value = Interpolate(shape, job.image, cell, gradient);
    }
    Write(value, job.value + i);
    if (job.gradient != nullptr)
    {
      const Triple byDisplacement{ Dot(column[0], gradient), Dot(column[1], gradient), Dot(column[2], gradient) };
      Write(byDisplacement, job.gradient, i);
    }
  }
  return Total(totalWeight);
}

/** Solves (I + grad u) step = residual by Cramer's rule, from the gradients of u's components. */
HWY_INLINE Triple NewtonStep(Triple ofX, Triple ofY, Triple ofZ, const Triple & residual)
{
  ofX.x += Splat(1);
  ofY.y += Splat(1);
  ofZ.z += Splat(1);
  const Triple firstCofactor = Cross(ofY, ofZ);
  Triple numerator = Scale(residual.z, Cross(ofX, ofY));
  numerator = ScaleAdd(residual.y, Cross(ofZ, ofX), numerator);
  numerator = ScaleAdd(residual.x, firstCofactor, numerator);
  const Floats determinant = hn::Max(Dot(ofX, firstCofactor), Splat(SmallestDeterminant));
  return Scale(Splat(1) / determinant, numerator);
}

void InvertRow(const InversionJob & job, int n)
{
  const VolumeShape shape = job.shape;
  for (int i = 0; i < n; i += Width)
  {
    const Triple node = ScaleAdd(Ramp(i), Uniform(job.step[0], job.step[1], job.step[2]),
                                 Uniform(job.start[0], job.start[1], job.start[2]));
    Triple inverse = Read(job.guess, i);
    for (int iteration = 0;; ++iteration)
    {
      const Cell cell = Locate(shape, Add(node, inverse));
      Triple gradientOfX;
      Triple gradientOfY;
      Triple gradientOfZ;
      const Triple forward{ Interpolate(shape, job.field[0], cell, gradientOfX),
                            Interpolate(shape, job.field[1], cell, gradientOfY),
                            Interpolate(shape, job.field[2], cell, gradientOfZ) };
      const Triple residual = Add(inverse, forward);
      const Floats squaredResidual = Dot(residual, residual);
      const Mask unsolved = hn::And(Within(i, n), hn::Gt(squaredResidual, Splat(job.squaredTolerance)));
      if (iteration == NewtonIterations || hn::AllFalse(FloatTag(), unsolved))
      {
        Write(squaredResidual, job.squaredResidual + i);
        break;
      }

      const Triple step = NewtonStep(gradientOfX, gradientOfY, gradientOfZ, residual);
      const Floats reach = Splat(FirstStepReach / (1.0F + StepReachDecline * static_cast<float>(iteration)));
      const Floats damping = reach / hn::Max(hn::Sqrt(Dot(step, step)), reach);
      inverse = Select(unsolved, Subtract(inverse, Scale(damping, step)), inverse);
    }
    Write(Select(Within(i, n), inverse, Uniform(0, 0, 0)), job.inverse, i);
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
