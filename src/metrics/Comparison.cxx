#include "brainwarp/metrics/Comparison.h"

#include "brainwarp/transforms/Placing.h"
#include "brainwarp/transforms/SeparableBasis.h"
#include "kernels/Rows.h"

namespace itk::brainwarp
{
namespace
{
ScalarVolume CountPoints(const std::vector<Vector3> & points, const Grid & grid)
{
  ScalarVolume counts(grid.size);
  const AffineMap toIndex = grid.toPhysical.Inverse();
  for (const Vector3 & point : points)
  {
    const Vector3 index = toIndex(point) + 0.5;
    if (index.min_value() >= 0 && index[0] < grid.size[0] && index[1] < grid.size[1] && index[2] < grid.size[2])
    {
      counts(static_cast<int>(index[0]), static_cast<int>(index[1]), static_cast<int>(index[2])) += 1;
    }
  }
  return counts;
}
} // namespace

Comparison::Comparison(const Grid & virtualGrid,
                       const MaskedImage & fixed,
                       const Model & fixedTransform,
                       const std::vector<Vector3> * points,
                       MaskedImage moving,
                       std::unique_ptr<Similarity> similarity)
  : m_Samples{ virtualGrid,
               Domain::Whole(virtualGrid.size),
               ScalarVolume(virtualGrid.size),
               ScalarVolume(virtualGrid.size),
               ScalarVolume(virtualGrid.size),
               0,
               fixed.GetRange(),
               moving.GetRange() }
  , m_FixedWeight(virtualGrid.size)
  , m_Moving(std::move(moving))
  , m_Similarity(std::move(similarity))
{
  Field displacement;
  const Placement placement = Place(fixedTransform, virtualGrid, m_Samples.domain, displacement);
  const ScalarVolume counts =
    points != nullptr && !m_Similarity->NeedsEveryVoxel() ? CountPoints(*points, virtualGrid) : ScalarVolume();
  if (fixed.Sample(placement, m_Samples.domain, counts ? &counts : nullptr, m_Samples.fixed, m_FixedWeight) == 0)
  {
    itkGenericExceptionMacro("No sample lies in the fixed image and its mask. Check the mask and the virtual domain.");
  }
  m_Samples.domain = Domain::Support(m_FixedWeight);
}

Field & Comparison::Allocated(Field & field) const
{
  if (!field)
  {
    field = Field(m_Samples.grid);
  }
  return field;
}

double Comparison::Compare(const Placement & placement, Field * force)
{
  m_Samples.totalWeight =
    m_Moving.Sample(placement, m_Samples.domain, &m_FixedWeight, m_Samples.warped, m_Samples.weight, force);
  return m_Samples.totalWeight > 0 ? m_Similarity->Evaluate(m_Samples, force) : m_Similarity->WorstCost();
}

double Comparison::Evaluate(const Model & transform, double * gradient)
{
  if (const auto affine = transform.AsAffine())
  {
    return this->EvaluateLinear(transform, *affine, gradient);
  }
  const auto [inner, outer] = transform.Split();
  if (m_Watch.HasChanged(inner) || !m_Renderer)
  {
    m_Renderer.reset();
    m_Renderer = inner->MakeRenderer(m_Samples.grid);
  }
  m_Renderer->Render(inner->GetParameters(), m_Samples.domain, this->Allocated(m_Displacement));
  const double cost = this->EvaluateDisplaced(outer.get(), m_Displacement, Identity3(),
                                              gradient == nullptr ? nullptr : &this->Allocated(m_Force));
  if (gradient != nullptr)
  {
    m_Renderer->PullBack(m_Force, m_Samples.domain, gradient);
  }
  return cost;
}

double Comparison::EvaluateLinear(const Model & transform, const AffineMap & affine, double * gradient)
{
  const Grid & grid = m_Samples.grid;
  const double cost =
    this->Compare({ affine * grid.toPhysical }, gradient == nullptr ? nullptr : &this->Allocated(m_Force));
  if (gradient == nullptr)
  {
    return cost;
  }
  // The Jacobian by the parameters is affine in the voxel index, so the forces act through their moments:
  // like one force at each of the voxels 0, e1, e2 and e3.
  const auto forces = m_Samples.domain.Accumulate(12, [&](const Row & row, double * sums) {
    for (unsigned int c = 0; c < grid.dimension; ++c)
    {
      const auto [zeroth, first] = kernels::Moments(m_Force.components[c].At(row.offset), row.n);
      const Vector3 moment(first + row.x * zeroth, row.y * zeroth, row.z * zeroth);
      sums[9 + c] += zeroth - moment.sum();
      for (unsigned int d = 0; d < 3; ++d)
      {
        sums[3 * d + c] += moment[d];
      }
    }
  });
  transform.PullBack(grid.Point(0, 0, 0), Vector3(&forces[9]), gradient);
  for (std::size_t d = 0; d < grid.dimension; ++d)
  {
    transform.PullBack(grid.toPhysical(Identity3().get_column(d)), Vector3(&forces[3 * d]), gradient);
  }
  return cost;
}

double Comparison::EvaluateDisplaced(const Model * outer,
                                     const Field & displacement,
                                     const Matrix3 & scale,
                                     Field * force)
{
  const Grid & grid = m_Samples.grid;
  if (const auto affine = outer == nullptr ? AffineMap() : outer->AsAffine())
  {
    return this->Compare({ *affine * grid.toPhysical, affine->matrix * scale, &displacement }, force);
  }

  const auto forEachSample = [&](const auto & visit) {
    m_Samples.domain.ForEachRow([&](const Row & row) {
      for (int i = 0; i < row.n; ++i)
      {
        const Vector3 point = grid.Point(row.x + i, row.y, row.z);
        visit(row.offset + i, point, point + scale * displacement.Get(row.offset + i));
      }
    });
  };
  Field & total = this->Allocated(m_OuterDisplacement);
  forEachSample([&](std::ptrdiff_t offset, const Vector3 & point, const Vector3 & displaced) {
    total.Set(offset, outer->Map(displaced) - point);
  });
  const double cost = this->Compare({ grid.toPhysical, Identity3(), &total }, force);
  if (force != nullptr)
  {
    // By differences, as ITK's B-splines have no Jacobian by position and its fields only that of the nearest node.
    const double step = 1e-4 * grid.Spacing(0);
    forEachSample([&](std::ptrdiff_t offset, const Vector3 & /*point*/, const Vector3 & displaced) {
      const Vector3 push = force->Get(offset);
      if (push.is_zero())
      {
        return;
      }
      const Vector3 mapped = outer->Map(displaced);
      Vector3 pulled(0.0);
      for (unsigned int d = 0; d < grid.dimension; ++d)
      {
        pulled[d] = dot_product(push, outer->Map(displaced + step * Identity3().get_column(d)) - mapped) / step;
      }
      force->Set(offset, scale.transpose() * pulled);
    });
  }
  return cost;
}

double Comparison::Evaluate(const Model * outer, const Field & field, Field * force)
{
  const Matrix3 & scale = field.grid.toPhysical.matrix;
  if (field.grid.Matches(m_Samples.grid))
  {
    m_Displacement = Field(); // which a coarser field may have needed
    m_Force = Field();
    return this->EvaluateDisplaced(outer, field, scale, force);
  }
  if (!m_Expand || !m_Contract || !m_FieldGrid.Matches(field.grid))
  {
    const auto basis = SeparableBasis::OnNodes(field.grid, AxisBasis::Linear, Basis::Order::ByFunction);
    if (!basis->IsAlignedWith(m_Samples.grid))
    {
      itkGenericExceptionMacro("The displacement field must have the direction of the virtual domain.");
    }
    const auto matrices = basis->Sample(m_Samples.grid);
    m_Expand.emplace(matrices);
    m_Contract = SeparableOperator::Transposed(matrices);
    m_FieldGrid = field.grid;
  }
  for (unsigned int c = 0; c < field.grid.dimension; ++c)
  {
    m_Expand->Apply(field.components[c], this->Allocated(m_Displacement).components[c]);
  }
  const double cost =
    this->EvaluateDisplaced(outer, m_Displacement, scale, force == nullptr ? nullptr : &this->Allocated(m_Force));
  for (unsigned int c = 0; force != nullptr && c < field.grid.dimension; ++c)
  {
    m_Contract->Apply(m_Force.components[c], force->components[c]);
  }
  return cost;
}
} // namespace itk::brainwarp
