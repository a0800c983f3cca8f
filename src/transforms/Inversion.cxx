#include "brainwarp/transforms/Inversion.h"

#include "core/KernelViews.h"
#include <vnl/vnl_det.h>

namespace itk::brainwarp
{
namespace
{
/** How closely an inverse must map back, in cells. A field's is held in floats, and a point's in doubles. */
constexpr float FieldToleranceCells = 2e-3F;
constexpr double PointToleranceCells = 1e-8;

/** Ends the search where there is no solution to converge to. */
constexpr int MostNewtonIterations = 200;

/** The Jacobian of one cell says little about places further off than this. */
constexpr double LongestStepCells = 2;

/** At a smaller determinant the Jacobian is not inverted, and the residual itself is the step. */
constexpr double SmallestDeterminant = 1e-9;

/** A step that does not lower the residual is halved at most 2 to 5 times, in turn, and then taken all the same.
 * On a face between cells the Jacobian jumps and the search can stall; such a short step across frees it. */
constexpr int MostHalvings(int iteration) { return 2 + iteration % 4; }

using Triple = std::array<double, 3>;

/** x + u(x) in voxel coordinates, where `displacementAt(x, y, z)` gives u at a node. As in ITK, u keeps its value for
 * half a cell beyond the last nodes, and is zero further out. Its gradient is added to an optional matrix. */
template <typename TDisplacementAt>
Vector3 Deform(const Size3 & size, const TDisplacementAt & displacementAt, const Vector3 & point, Matrix3 * gradient)
{
  Size3 firstNode{};
  Triple fraction{};      // of the way across the cell
  Triple fractionSlope{}; // its derivative by the point
  for (int axis = 0; axis < 3; ++axis)
  {
    const bool isCovered = point[axis] >= -0.5 && point[axis] < size[axis] - 0.5;
    if (!isCovered)
    {
      return point;
    }
    const double clamped = std::clamp(point[axis], 0.0, size[axis] - 1.0);
    const int lastCell = std::max(size[axis] - 2, 0);
    firstNode[axis] = std::min(static_cast<int>(clamped), lastCell);
    fraction[axis] = clamped - firstNode[axis];
    fractionSlope[axis] = clamped == point[axis] ? 1 : 0;
  }

  Vector3 mapped = point;
  for (int corner = 0; corner < CornersPerCell; ++corner)
  {
    Size3 node{};
    Triple weight{};
    Triple slope{};
    for (int axis = 0; axis < 3; ++axis)
    {
      const int step = CornerStep(corner, axis);
      node[axis] = std::min(firstNode[axis] + step, size[axis] - 1);
      weight[axis] = step == 1 ? fraction[axis] : 1 - fraction[axis];
      slope[axis] = step == 1 ? fractionSlope[axis] : -fractionSlope[axis];
    }
    const Triple u = displacementAt(node[0], node[1], node[2]);
    for (int c = 0; c < 3; ++c)
    {
      mapped[c] += u[c] * weight[0] * weight[1] * weight[2];
      if (gradient != nullptr)
      {
        (*gradient)[c][0] += u[c] * slope[0] * weight[1] * weight[2];
        (*gradient)[c][1] += u[c] * weight[0] * slope[1] * weight[2];
        (*gradient)[c][2] += u[c] * weight[0] * weight[1] * slope[2];
      }
    }
  }
  return mapped;
}

/** What to subtract from a point to cancel its residual. */
Vector3 NewtonStep(const Matrix3 & jacobian, const Vector3 & residual)
{
  const Vector3 step = vnl_det(jacobian) > SmallestDeterminant ? vnl_inverse(jacobian) * residual : residual;
  return step / std::max(1.0, step.magnitude() / LongestStepCells);
}

/** The point that Deform takes to `target`, by Newton's method with a line search, in voxel coordinates.
 * Returns the best point found, should the map fold. */
template <typename TDisplacementAt>
Vector3 FindPreimage(
  const Size3 & size, const TDisplacementAt & displacementAt, const Vector3 & target, Vector3 point, double tolerance)
{
  Matrix3 jacobian;
  Vector3 residual;
  const auto errorAt = [&](const Vector3 & trial) { // leaves the trial's Jacobian and residual behind
    jacobian.set_identity();
    residual = Deform(size, displacementAt, trial, &jacobian) - target;
    return residual.magnitude();
  };

  double error = errorAt(point);
  Vector3 best = point;
  double leastError = error;
  for (int iteration = 0; iteration < MostNewtonIterations && leastError > tolerance; ++iteration)
  {
    const double previousError = error;
    Vector3 step = NewtonStep(jacobian, residual);
    error = errorAt(point - step);
    for (int halvings = 0; !(error < previousError) && halvings < MostHalvings(iteration); ++halvings)
    {
      step /= 2.0;
      error = errorAt(point - step);
    }
    point -= step;
    if (error < leastError)
    {
      best = point;
      leastError = error;
    }
  }
  return best;
}

/** Inverts a whole row of nodes with the SIMD kernel, from the guess that `inverse` holds at `guessOffset`.
 * The few nodes at which that does not converge get the careful search. */
void InvertRow(const Field & field,
               const AffineMap & nodesToCells,
               const Row & row,
               std::ptrdiff_t guessOffset,
               float * squaredResiduals,
               Field & inverse)
{
  const Layout & layout = field.GetLayout();
  const auto guessRows = inverse.At(guessOffset);
  const auto inverseRows = inverse.At(row.offset);
  kernels::InversionJob job{};
  job.shape = ShapeOf(layout);
  job.field = field.At(0);
  job.start = ToFloats(nodesToCells(Vector3(0, row.y, row.z)));
  job.step = ToFloats(nodesToCells.matrix.get_column(0));
  job.squaredTolerance = FieldToleranceCells * FieldToleranceCells;
  job.guess = guessRows.data();
  job.inverse = inverseRows.data();
  job.squaredResidual = squaredResiduals;
  kernels::InvertRow(job, row.n);

  const auto displacementAt = [&](int x, int y, int z) {
    return Triple{ field.components[0](x, y, z), field.components[1](x, y, z), field.components[2](x, y, z) };
  };
  for (int x = 0; x < row.n; ++x)
  {
    if (squaredResiduals[x] > job.squaredTolerance)
    {
      const Vector3 node = nodesToCells(Vector3(x, row.y, row.z));
      const Vector3 start = node + inverse.Get(row.offset + x);
      const Vector3 preimage = FindPreimage(layout.size, displacementAt, node, start, FieldToleranceCells);
      inverse.Set(row.offset + x, preimage - node);
    }
  }
}

template <typename TValue>
Triple PhysicalVectorAt(const VectorImage<const TValue> & field, int x, int y, int z)
{
  const TValue * vector = field.At(x, y, z);
  return { vector[0], vector[1], field.grid.dimension == 3 ? vector[2] : 0 };
}
} // namespace

Field InvertField(const Field & field) { return InvertField(field, field.grid, AffineMap()); }

Field InvertField(const Field & field, const Grid & nodes, const AffineMap & nodesToCells)
{
  Field inverse(nodes);
  const Layout & layout = inverse.GetLayout();
  const Domain whole = Domain::Whole(layout.size);
  whole.ForEachBlock([&](const Block & block) {
    std::vector<float> squaredResiduals(layout.rowStride);
    whole.ForRowsOf(block, [&](const Row & row) {
      // Each row starts from the answer of the one before it, and a block's first from its own zeros.
      const bool isFirst = row.y == block.rows.begin;
      const std::ptrdiff_t guessOffset = isFirst ? row.offset : row.offset - layout.rowStride;
      InvertRow(field, nodesToCells, row, guessOffset, squaredResiduals.data(), inverse);
    });
  });
  return inverse;
}

template <typename TValue>
Vector3 MapPoint(const VectorImage<const TValue> & field, const Vector3 & point)
{
  const Vector3 index = field.grid.toPhysical.Inverse()(point);
  if (!index.is_finite())
  {
    return point;
  }
  // Interpolation is linear, so the vectors can stay in physical units.
  const auto displacementAt = [&](int x, int y, int z) { return PhysicalVectorAt(field, x, y, z); };
  const Vector3 displacement = Deform(field.grid.size, displacementAt, index, nullptr) - index;
  return point + displacement;
}

template <typename TValue>
Vector3 InvertPoint(const VectorImage<const TValue> & field, const Vector3 & point)
{
  const AffineMap toIndex = field.grid.toPhysical.Inverse();
  const Matrix3 & toCells = toIndex.matrix;
  const auto displacementAt = [&](int x, int y, int z) {
    const Triple physical = PhysicalVectorAt(field, x, y, z);
    Triple inCells{};
    for (int c = 0; c < 3; ++c)
    {
      inCells[c] = toCells[c][0] * physical[0] + toCells[c][1] * physical[1] + toCells[c][2] * physical[2];
    }
    return inCells;
  };
  const Vector3 target = toIndex(point);
  const Vector3 preimage = FindPreimage(field.grid.size, displacementAt, target, target, PointToleranceCells);
  return field.grid.toPhysical(preimage);
}

template Vector3 MapPoint(const VectorImage<const float> &, const Vector3 &);
template Vector3 MapPoint(const VectorImage<const double> &, const Vector3 &);
template Vector3 InvertPoint(const VectorImage<const float> &, const Vector3 &);
template Vector3 InvertPoint(const VectorImage<const double> &, const Vector3 &);
} // namespace itk::brainwarp
