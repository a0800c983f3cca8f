#include "brainwarp/transforms/Basis.h"

#include <vnl/vnl_vector.h>

namespace itk::brainwarp
{
namespace
{
/** Bounds the memory and the time of a fit on NodesAcross. */
constexpr double MostNodes = 4e6;

/** Keeps a side of a whole number of cells from being rounded up to the next. */
constexpr double RoundingCells = 1e-6;

/** Refit stops when the squared residual has fallen to this share of the first, or after so many iterations.
 * Both trade the likeness of the map against time. */
constexpr double RefitTolerance = 1e-9;
constexpr int MostRefitIterations = 60;

/** Serves any basis, by evaluating its functions at each voxel. */
class TermRenderer : public Renderer
{
public:
  explicit TermRenderer(std::shared_ptr<const Basis> basis)
    : m_Basis(std::move(basis))
  {}

  void Render(const double * parameters, const Domain & domain, Field & displacement) override
  {
    domain.ForEachRow([&](const Row & row) {
      for (int i = 0; i < row.n; ++i)
      {
        const Vector3 point = displacement.grid.Point(row.x + i, row.y, row.z);
        displacement.Set(row.offset + i, m_Basis->Displacement(parameters, point));
      }
    });
  }

  void PullBack(Field & force, const Domain & domain, double * gradient) override
  {
    // On one thread: rows share functions, and a copy of the gradient for each block could be as large as the image.
    domain.ForEachRowInOrder([&](const Row & row) {
      for (int i = 0; i < row.n; ++i)
      {
        const Vector3 push = force.Get(row.offset + i);
        if (!push.is_zero())
        {
          this->PullBackAt(force.grid.Point(row.x + i, row.y, row.z), push, gradient);
        }
      }
    });
  }

private:
  void PullBackAt(const Vector3 & point, const Vector3 & force, double * gradient) const
  {
    const auto add = [&](std::size_t parameter, const Basis::Term & term, const Vector3 & direction) {
      const double forceAlong = force[0] * direction[0] + force[1] * direction[1] + force[2] * direction[2];
      gradient[parameter] += term.value * forceAlong;
    };
    m_Basis->ForEachParameterAt(point, /*withGradients=*/false, add);
  }

  std::shared_ptr<const Basis> m_Basis;
};

/** Adds the x with multiply(x) = right to `solution`, for a symmetric operator that is not negative. */
template <typename TMultiply>
void AddByConjugateGradients(const TMultiply & multiply,
                             const vnl_vector<double> & right,
                             vnl_vector<double> & solution)
{
  vnl_vector<double> residual = right;
  vnl_vector<double> direction = residual;
  double squaredResidual = residual.squared_magnitude();
  const double smallEnough = RefitTolerance * squaredResidual;
  for (int iteration = 0; iteration < MostRefitIterations && squaredResidual > smallEnough; ++iteration)
  {
    const vnl_vector<double> product = multiply(direction);
    const double stepLength = squaredResidual / dot_product(direction, product);
    solution += stepLength * direction;
    residual -= stepLength * product;

    const double previous = squaredResidual;
    squaredResidual = residual.squared_magnitude();
    direction = residual + squaredResidual / previous * direction;
  }
}
} // namespace

Vector3 Basis::Displacement(const double * parameters, const Vector3 & point) const
{
  Vector3 displacement(0.0);
  const auto add = [&](std::size_t parameter, const Term & term, const Vector3 & direction) {
    for (int c = 0; c < 3; ++c)
    {
      displacement[c] += parameters[parameter] * term.value * direction[c];
    }
  };
  this->ForEachParameterAt(point, /*withGradients=*/false, add);
  return displacement;
}

Matrix3 Basis::Gradient(const double * parameters, const Vector3 & point) const
{
  Matrix3 gradient(0.0);
  const auto add = [&](std::size_t parameter, const Term & term, const Vector3 & direction) {
    for (int c = 0; c < 3; ++c)
    {
      for (int axis = 0; axis < 3; ++axis)
      {
        gradient[c][axis] += parameters[parameter] * direction[c] * term.gradient[axis];
      }
    }
  };
  this->ForEachParameterAt(point, /*withGradients=*/true, add);
  return gradient;
}

std::unique_ptr<Renderer> Basis::MakeRenderer(const Grid & /*grid*/) const
{
  return std::make_unique<TermRenderer>(this->shared_from_this());
}

Grid NodesAcross(const Grid & box, double spacing)
{
  double volume = 1;
  for (unsigned int axis = 0; axis < box.dimension; ++axis)
  {
    volume *= box.size[axis] * box.Spacing(axis);
  }
  const double finestSpacing = std::pow(volume / MostNodes, 1.0 / box.dimension);
  spacing = std::max(spacing, finestSpacing);

  Grid nodes = box;
  for (unsigned int axis = 0; axis < box.dimension; ++axis)
  {
    const Vector3 voxelStep = box.toPhysical.matrix.get_column(axis);
    const double side = box.size[axis] * box.Spacing(axis);
    const double cells = std::clamp(std::ceil(side / spacing - RoundingCells), 2.0, MostNodes);
    nodes.size[axis] = static_cast<int>(cells) + 1;
    nodes.toPhysical.offset -= 0.5 * voxelStep;
    nodes.toPhysical.matrix.set_column(axis, voxelStep * (box.size[axis] / cells));
  }
  return nodes;
}

std::vector<double> Refit(const Basis & source, std::vector<double> parameters, const Basis & target)
{
  vnl_vector<double> fitted(target.CountParameters(), 0.0);
  target.TakeShared(source, parameters.data(), fitted.data_block());
  const bool nothingIsLeft = std::all_of(parameters.begin(), parameters.end(), [](double value) { return value == 0; });
  if (fitted.empty() || nothingIsLeft)
  {
    return { fitted.begin(), fitted.end() };
  }

  // With T and S the two bases at the nodes of a grid, the normal equations are T'T x = T'S parameters.
  // A rendering multiplies by T or S, and a pull-back by T'.
  const Grid grid = NodesAcross(target.Extent(), std::min(source.Resolution(), target.Resolution()));
  const Domain whole = Domain::Whole(grid.size);
  const auto targetRenderer = target.MakeRenderer(grid);
  Field field(grid);
  const auto renderAndPullBack = [&](Renderer & renderer, const double * coefficients) {
    vnl_vector<double> product(fitted.size(), 0.0);
    renderer.Render(coefficients, whole, field);
    targetRenderer->PullBack(field, whole, product.data_block());
    return product;
  };
  const auto multiply = [&](const vnl_vector<double> & x) {
    return renderAndPullBack(*targetRenderer, x.data_block());
  };
  const vnl_vector<double> right = renderAndPullBack(*source.MakeRenderer(grid), parameters.data());
  AddByConjugateGradients(multiply, right, fitted);
  return { fitted.begin(), fitted.end() };
}
} // namespace itk::brainwarp
