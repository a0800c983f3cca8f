// TemplateDifference::Linearise, after Ashburner and Friston (2003), sections 3.2.1 to 3.2.3.
#include "brainwarp/metrics/TemplateDifference.h"

#include "brainwarp/transforms/Placing.h"
#include "brainwarp/transforms/SeparableBasis.h"
#include "metrics/TemplateDesign.h"

namespace itk::brainwarp
{
namespace
{
/** The matrix of this many takes 7 GB. */
constexpr std::size_t MaximumParameters = 30000;

/** The transform's separable basis, or null if the transform is linear. Throws if it is neither. */
std::shared_ptr<const SeparableBasis> BasisUnlessLinear(const Model & transform, const Grid & grid)
{
  if (transform.AsAffine())
  {
    return nullptr;
  }
  const auto [inner, outer] = transform.Split();
  auto basis = std::dynamic_pointer_cast<const SeparableBasis>(inner->GetBasis());
  const bool isAligned = basis && basis->IsAlignedWith(grid);
  const bool outerIsLinear = !outer || outer->AsAffine();
  if (!isAligned || !outerIsLinear)
  {
    itkGenericExceptionMacro("The normal equations need a linear transform, or a series or B-spline along the axes of "
                             "the virtual domain with at most a linear transform after it.");
  }
  return basis;
}

/** The comparison's samples under a transform, in buffers of their own, and the warped image's gradient. */
Samples TakeSamples(const Comparison & comparison, const Model & transform, Field & gradient)
{
  const Samples & given = comparison.GetSamples();
  Samples samples;
  samples.grid = given.grid;
  samples.domain = given.domain;
  samples.fixed = given.fixed.Copy();
  samples.warped = ScalarVolume(given.grid.size);
  samples.weight = ScalarVolume(given.grid.size);
  samples.fixedRange = given.fixedRange;
  samples.movingRange = given.movingRange;

  Field displacement;
  const Placement placement = Place(transform, samples.grid, samples.domain, displacement);
  samples.totalWeight = comparison.GetMoving().Sample(placement, samples.domain, &comparison.GetFixedWeight(),
                                                      samples.warped, samples.weight, &gradient);
  if (samples.totalWeight == 0)
  {
    itkGenericExceptionMacro("No sample lands in the moving image and its mask. Check the transform.");
  }
  return samples;
}

/** One component of the image's gradient times each function of the basis, in the columns of their parameters. */
Columns BasisColumns(const Field & gradient, const SeparableBasis & basis, int component)
{
  Columns columns{ &gradient.components[component], basis.Sample(gradient.grid, component), {} };
  for (std::size_t function = 0; function < basis.GetShape().count; ++function)
  {
    columns.places.push_back(static_cast<int>(basis.ParameterIndex(function, component)));
  }
  return columns;
}

/** The derivatives, by a linear transform's parameters, of the weights of LinearColumns for each component. */
vnl_matrix<double> LinearJacobian(const Model & transform, const Grid & grid)
{
  const unsigned int columnsPerComponent = grid.dimension + 1;
  const Vector3 halfSize(grid.size[0] / 2.0, grid.size[1] / 2.0, grid.size[2] / 2.0);
  const Vector3 middle = halfSize - 0.5;
  vnl_matrix<double> jacobian(grid.dimension * columnsPerComponent, transform.GetTransform().GetNumberOfParameters(),
                              0.0);
  for (unsigned int component = 0; component < grid.dimension; ++component)
  {
    // The constant's weight is the displacement at the middle, and a slope's is its change from there to the edge.
    const Vector3 unit = Identity3().get_column(component);
    const unsigned int constantRow = component * columnsPerComponent;
    transform.PullBack(grid.toPhysical(middle), unit, jacobian[constantRow]);
    for (unsigned int axis = 0; axis < grid.dimension; ++axis)
    {
      double * slopeRow = jacobian[constantRow + 1 + axis];
      const Vector3 edge = middle + halfSize[axis] * Identity3().get_column(axis);
      transform.PullBack(grid.toPhysical(middle), -unit, slopeRow);
      transform.PullBack(grid.toPhysical(edge), unit, slopeRow);
    }
  }
  return jacobian;
}

/** The chain rule, for a Gram matrix whose first columns depend on other parameters by the Jacobian. */
vnl_matrix<double> Reparametrised(const vnl_matrix<double> & gram, const vnl_matrix<double> & jacobian)
{
  const unsigned int unchanged = gram.rows() - jacobian.rows();
  vnl_matrix<double> identity(unchanged, unchanged);
  identity.set_identity();
  vnl_matrix<double> chain(gram.rows(), jacobian.cols() + unchanged, 0.0);
  chain.update(jacobian);
  chain.update(identity, jacobian.rows(), jacobian.cols());
  return chain.transpose() * gram * chain;
}

/** erf(s / (w sqrt 8)), for samples s apart of noise smoothed by a Gaussian w wide (section 3.2.1, footnote 3). */
double IndependenceAlong(unsigned int axis, const ScalarVolume & residuals, const Samples & samples)
{
  Size3 step{};
  step[axis] = 1;
  const std::ptrdiff_t next = residuals.GetLayout().Offset(step[0], step[1], step[2]);
  const auto sums = samples.domain.Accumulate(2, [&](const Row & row, double * partial) {
    if (row.y + step[1] == samples.grid.size[1] || row.z + step[2] == samples.grid.size[2])
    {
      return;
    }
    const std::ptrdiff_t end = row.offset + row.n - step[0];
    for (std::ptrdiff_t i = row.offset; i < end; ++i)
    {
      const double weight = *samples.weight.At(i) * *samples.weight.At(i + next);
      const double change = *residuals.At(i + next) - *residuals.At(i);
      const double residual = *residuals.At(i);
      partial[0] += weight * change * change;
      partial[1] += weight * residual * residual;
    }
  });
  const double squaredChanges = sums[0];
  const double squaredResiduals = sums[1];
  return squaredResiduals > 0 ? std::erf(std::sqrt(squaredChanges / squaredResiduals) / 2) : 1;
}

double Independence(const ScalarVolume & residuals, const Samples & samples)
{
  double independence = 1;
  for (unsigned int axis = 0; axis < samples.grid.dimension; ++axis)
  {
    independence *= IndependenceAlong(axis, residuals, samples);
  }
  return independence;
}
} // namespace

NormalEquations TemplateDifference::Linearise(const Comparison & comparison, const Model & transform)
{
  const Grid & grid = comparison.GetGrid();
  const auto basis = BasisUnlessLinear(transform, grid);
  const std::size_t parameters = transform.GetTransform().GetNumberOfParameters();
  if (parameters > MaximumParameters)
  {
    itkGenericExceptionMacro("The normal equations of " << parameters << " parameters are too large. Use at most "
                                                        << MaximumParameters << '.');
  }

  // The residuals, and the moving image's gradient in its own units, along the directions of the parameters.
  Field gradient(grid);
  const Samples samples = TakeSamples(comparison, transform, gradient);
  this->Evaluate(samples, nullptr);
  const Matrix3 toDirections = basis ? basis->GetShape().directions.transpose() : Identity3();
  Multiply(samples.movingRange.width * toDirections, samples.domain, gradient);

  // The transform's columns come first. Any linear transform is taken as a general affine one, until the end.
  const int dimension = static_cast<int>(grid.dimension);
  const int spatialColumns = basis ? static_cast<int>(parameters) : dimension * (dimension + 1);
  Design design = this->MakeDesign(grid, spatialColumns, m_Model.powerLaw);
  for (int component = 0; component < dimension; ++component)
  {
    Columns columns = basis ? BasisColumns(gradient, *basis, component)
                            : LinearColumns(gradient.components[component], grid, component * (dimension + 1));
    design.sets.insert(design.sets.begin() + component, std::move(columns));
  }

  vnl_matrix<double> gram = SeparableGram(design.sets, samples.weight, samples.domain);
  for (int column = spatialColumns; column < design.residualColumn; ++column) // the intensity model is subtracted
  {
    gram.scale_row(column, -1);
    gram.scale_column(column, -1);
  }
  if (!basis)
  {
    gram = Reparametrised(gram, LinearJacobian(transform, grid));
  }

  const unsigned int unknowns = gram.rows() - 1;
  NormalEquations equations;
  equations.matrix = gram.extract(unknowns, unknowns);
  equations.right = gram.get_row(unknowns).extract(unknowns);
  equations.squares = gram(unknowns, unknowns);
  equations.samples = samples.totalWeight;
  equations.independence = Independence(m_Residuals, samples);
  return equations;
}
} // namespace itk::brainwarp
