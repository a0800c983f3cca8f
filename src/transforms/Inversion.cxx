#include "brainwarp/transforms/Inversion.h"

#include "core/KernelViews.h"
#include <vnl/vnl_det.h>

namespace itk::brainwarp
{
namespace
{
/** x + u(x) in voxel coordinates. `nodeAt(x, y, z)` gives u at a node. Its gradient is added to an optional matrix. */
template <typename TNodeAt>
Vector3 Deform(const Size3 & size, const TNodeAt & nodeAt, const Vector3 & point, Matrix3 * gradient)
{
  Size3 corner{};
  Vector3 fraction;
  Vector3 slope;
  for (int d = 0; d < 3; ++d)
  {
    if (!(point[d] >= -0.5 && point[d] < size[d] - 0.5))
    {
      return point;
    }
    const double inside = std::clamp(point[d], 0.0, size[d] - 1.0);
    corner[d] = std::min(static_cast<int>(inside), std::max(size[d] - 2, 0));
    fraction[d] = inside - corner[d];
    slope[d] = inside == point[d] ? 1 : 0;
  }
  Vector3 mapped = point;
  for (int k = 0; k < 8; ++k)
  {
    Size3 node{};
    std::array<double, 3> weight{};
    std::array<double, 3> change{};
    for (int d = 0; d < 3; ++d)
    {
      const int far = k >> d & 1;
      node[d] = std::min(corner[d] + far, size[d] - 1);
      weight[d] = far == 1 ? fraction[d] : 1 - fraction[d];
      change[d] = far == 1 ? slope[d] : -slope[d];
    }
    const std::array<double, 3> u = nodeAt(node[0], node[1], node[2]);
    for (int c = 0; c < 3; ++c)
    {
      mapped[c] += u[c] * weight[0] * weight[1] * weight[2];
      if (gradient != nullptr)
      {
        (*gradient)[c][0] += u[c] * change[0] * weight[1] * weight[2];
        (*gradient)[c][1] += u[c] * weight[0] * change[1] * weight[2];
        (*gradient)[c][2] += u[c] * weight[0] * weight[1] * change[2];
      }
    }
  }
  return mapped;
}

/** Newton's method with a line search. On a face between cells the Jacobian jumps and the search can stall;
 * a short step across then frees it. Returns the best point found, should the map fold. */
template <typename TNodeAt>
Vector3 Solve(const Size3 & size, const TNodeAt & nodeAt, const Vector3 & target, Vector3 point, double tolerance)
{
  Matrix3 jacobian;
  Vector3 residual = Deform(size, nodeAt, point, &jacobian.set_identity()) - target;
  Vector3 best = point;
  double least = residual.magnitude();
  for (int iteration = 0; iteration < 200 && least > tolerance; ++iteration)
  {
    Vector3 step = vnl_det(jacobian) > 1e-9 ? vnl_inverse(jacobian) * residual : residual;
    step /= std::max(1.0, step.magnitude() / 2);
    const double before = residual.magnitude();
    for (int halving = 0;; ++halving, step /= 2.0)
    {
      residual = Deform(size, nodeAt, point - step, &jacobian.set_identity()) - target;
      if (residual.magnitude() < before || halving == 2 + iteration % 4)
      {
        break;
      }
    }
    point -= step;
    if (residual.magnitude() < least)
    {
      best = point;
      least = residual.magnitude();
    }
  }
  return best;
}

template <typename TValue>
auto NodesInCells(const VectorImage<const TValue> & field, const Matrix3 & toCells)
{
  return [&](int x, int y, int z) {
    const TValue * vector = field.At(x, y, z);
    const double third = field.grid.dimension == 3 ? vector[2] : 0;
    const auto along = [&](int c) {
      return toCells[c][0] * vector[0] + toCells[c][1] * vector[1] + toCells[c][2] * third;
    };
    return std::array<double, 3>{ along(0), along(1), along(2) };
  };
}
} // namespace

Field InvertField(const Field & field)
{
  constexpr float Tolerance = 2e-3F; // cells
  Field inverse(field.grid);
  const Layout & layout = field.GetLayout();
  const Domain whole = Domain::Whole(layout.size);
  const auto nodeAt = [&](int x, int y, int z) {
    return std::array<double, 3>{ field.components[0](x, y, z), field.components[1](x, y, z),
                                  field.components[2](x, y, z) };
  };
  ParallelFor(whole.GetBlocks().size(), whole.Count(), [&](std::size_t b) {
    const Block & block = whole.GetBlocks()[b];
    std::vector<float> residuals(layout.rowStride);
    whole.ForRowsOf(block, [&](const Row & row) {
      // Each row starts from the answer of the one before it.
      const auto guess = inverse.At(row.y > block.rows.begin ? row.offset - layout.rowStride : row.offset);
      kernels::InvertRow({ ShapeOf(layout), field.At(0), row.y, row.z, Tolerance * Tolerance, guess.data(),
                           inverse.At(row.offset).data(), residuals.data() },
                         row.n);
      for (int x = 0; x < row.n; ++x)
      {
        if (residuals[x] > Tolerance * Tolerance)
        {
          const Vector3 node(x, row.y, row.z);
          inverse.Set(row.offset + x,
                      Solve(layout.size, nodeAt, node, node + inverse.Get(row.offset + x), Tolerance) - node);
        }
      }
    });
  });
  return inverse;
}

template <typename TValue>
Vector3 MapPoint(const VectorImage<const TValue> & field, const Vector3 & point)
{
  // Interpolation is linear, so the vectors can stay in physical units.
  const auto nodeAt = [&](int x, int y, int z) {
    const TValue * vector = field.At(x, y, z);
    return std::array<double, 3>{ vector[0], vector[1], field.grid.dimension == 3 ? vector[2] : 0 };
  };
  const Vector3 index = field.grid.toPhysical.Inverse()(point);
  const Vector3 shift = Deform(field.grid.size, nodeAt, index, nullptr) - index;
  return index.is_finite() ? point + shift : point;
}

template <typename TValue>
Vector3 InvertPoint(const VectorImage<const TValue> & field, const Vector3 & point)
{
  const AffineMap toIndex = field.grid.toPhysical.Inverse();
  return field.grid.toPhysical(
    Solve(field.grid.size, NodesInCells(field, toIndex.matrix), toIndex(point), toIndex(point), 1e-8));
}

template Vector3 MapPoint(const VectorImage<const float> &, const Vector3 &);
template Vector3 MapPoint(const VectorImage<const double> &, const Vector3 &);
template Vector3 InvertPoint(const VectorImage<const float> &, const Vector3 &);
template Vector3 InvertPoint(const VectorImage<const double> &, const Vector3 &);
} // namespace itk::brainwarp
