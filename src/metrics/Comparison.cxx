#include "brainwarp/metrics/Comparison.h"

#include "brainwarp/transforms/Placing.h"
#include "kernels/Rows.h"

namespace itk::brainwarp
{
namespace
{
/** Of the finite differences through a nonlinear outer transform, in voxels: short enough to stay within one of its
 * cells, and far above the rounding of doubles. */
constexpr double DifferenceStep = 1e-4;

Vector3 UnitVector(unsigned int axis) { return Identity3().get_column(axis); }

Samples EmptySamples(const Grid & grid, const MaskedImage & fixed, const MaskedImage & moving)
{
  Samples samples;
  samples.grid = grid;
  samples.domain = Domain::Whole(grid.size);
  samples.fixed = ScalarVolume(grid.size);
  samples.warped = ScalarVolume(grid.size);
  samples.weight = ScalarVolume(grid.size);
  samples.fixedRange = fixed.GetRange();
  samples.movingRange = moving.GetRange();
  return samples;
}

/** How many of the physical points have each voxel as their nearest. */
ScalarVolume CountPoints(const std::vector<Vector3> & points, const Grid & grid)
{
  ScalarVolume counts(grid.size);
  const AffineMap toIndex = grid.toPhysical.Inverse();
  for (const Vector3 & point : points)
  {
    const Vector3 index = toIndex(point) + 0.5; // so that truncation rounds
    const bool beforeEnd = index[0] < grid.size[0] && index[1] < grid.size[1] && index[2] < grid.size[2];
    if (index.min_value() >= 0 && beforeEnd)
    {
      counts(static_cast<int>(index[0]), static_cast<int>(index[1]), static_cast<int>(index[2])) += 1;
    }
  }
  return counts;
}

/** Adds a force field's share to the gradient by a linear transform's parameters.
 *
 * The Jacobian by the parameters is affine in the voxel index, so the forces act through their moments: like one
 * force at voxel 0, and one at its neighbour along each axis. */
void PullBackLinear(const Model & transform, const Field & force, const Domain & domain, double * gradient)
{
  const Grid & grid = force.grid;
  constexpr std::size_t AtOrigin = 9; // after the three components at each of the three neighbours
  const auto equivalent = domain.Accumulate(AtOrigin + 3, [&](const Row & row, double * sums) {
    for (unsigned int component = 0; component < grid.dimension; ++component)
    {
      const auto [total, alongRow] = kernels::Moments(force.components[component].At(row.offset), row.n);
      const Vector3 moment(alongRow + row.x * total, row.y * total, row.z * total);
      sums[AtOrigin + component] += total - moment.sum();
      for (unsigned int axis = 0; axis < 3; ++axis)
      {
        sums[3 * axis + component] += moment[axis];
      }
    }
  });
  transform.PullBack(grid.Point(0, 0, 0), Vector3(&equivalent[AtOrigin]), gradient);
  for (std::size_t axis = 0; axis < grid.dimension; ++axis)
  {
    transform.PullBack(grid.toPhysical(UnitVector(axis)), Vector3(&equivalent[3 * axis]), gradient);
  }
}

/** The force on a point, from that on its image under `outer`. It takes differences, as ITK's B-splines have no
 * Jacobian by position, and its fields only that of the nearest node. */
Vector3 PullThrough(const Model & outer, const Grid & grid, const Vector3 & point, const Vector3 & force)
{
  const double step = DifferenceStep * grid.Spacing(0);
  const Vector3 mapped = outer.Map(point);
  Vector3 pulled(0.0);
  for (unsigned int axis = 0; axis < grid.dimension; ++axis)
  {
    const Vector3 change = outer.Map(point + step * UnitVector(axis)) - mapped;
    pulled[axis] = dot_product(force, change) / step;
  }
  return pulled;
}
} // namespace

Comparison::Comparison(const Grid & virtualGrid,
                       const MaskedImage & fixed,
                       const Model & fixedTransform,
                       const std::vector<Vector3> * points,
                       MaskedImage moving,
                       std::unique_ptr<Similarity> similarity)
  : m_Samples(EmptySamples(virtualGrid, fixed, moving))
  , m_FixedWeight(virtualGrid.size)
  , m_Moving(std::move(moving))
  , m_Similarity(std::move(similarity))
{
  Field displacement;
  const Placement placement = Place(fixedTransform, virtualGrid, m_Samples.domain, displacement);

  ScalarVolume counts;
  if (points != nullptr && !m_Similarity->NeedsEveryVoxel())
  {
    counts = CountPoints(*points, virtualGrid);
  }
  const ScalarVolume * sampleWeight = counts ? &counts : nullptr;

  const double totalWeight = fixed.Sample(placement, m_Samples.domain, sampleWeight, m_Samples.fixed, m_FixedWeight);
  if (totalWeight == 0)
  {
    itkGenericExceptionMacro("No sample lies in the fixed image and its mask. Check the mask and the virtual domain.");
  }
  m_Samples.domain = Domain::Support(m_FixedWeight);
}

double Comparison::Evaluate(const Model & transform, double * gradient)
{
  const bool wantsGradient = gradient != nullptr;
  if (const auto affine = transform.AsAffine())
  {
    const Placement placement{ *affine * m_Samples.grid.toPhysical };
    const double cost = this->Compare(placement, this->ForceBuffer(wantsGradient));
    if (wantsGradient)
    {
      PullBackLinear(transform, m_Force, m_Samples.domain, gradient);
    }
    return cost;
  }

  const auto [inner, outer] = transform.Split();
  if (m_Watch.HasChanged(inner) || !m_Renderer)
  {
    m_Renderer.reset(); // first, so that two never hold memory at once
    m_Renderer = inner->MakeRenderer(m_Samples.grid);
  }
  m_Renderer->Render(inner->GetParameters(), m_Samples.domain, this->Allocated(m_Displacement));
  const double cost =
    this->CompareDisplaced(outer.get(), m_Displacement, Identity3(), this->ForceBuffer(wantsGradient));
  if (wantsGradient)
  {
    m_Renderer->PullBack(m_Force, m_Samples.domain, gradient);
  }
  return cost;
}

double Comparison::Evaluate(const Model * outer, const Field & field, Field * force)
{
  const Matrix3 & cellsToPhysical = field.grid.toPhysical.matrix;
  if (field.grid.Matches(m_Samples.grid))
  {
    // Frees what a coarser field may have needed.
    m_Displacement = Field();
    m_Force = Field();
    return this->CompareDisplaced(outer, field, cellsToPhysical, force);
  }

  if (!m_FieldSampler || !m_FieldSampler->GetNodes().Matches(field.grid))
  {
    m_FieldSampler.emplace(field.grid, m_Samples.grid);
  }
  Field & displacement = this->Allocated(m_Displacement);
  m_FieldSampler->ToSamples(field, displacement);
  const double cost = this->CompareDisplaced(outer, displacement, cellsToPhysical, this->ForceBuffer(force != nullptr));
  if (force != nullptr)
  {
    m_FieldSampler->ToNodes(m_Force, *force);
  }
  return cost;
}

double Comparison::CompareDisplaced(const Model * outer,
                                    const Field & displacement,
                                    const Matrix3 & scale,
                                    Field * force)
{
  const std::optional<AffineMap> affine = outer == nullptr ? AffineMap() : outer->AsAffine();
  if (!affine)
  {
    return this->CompareThroughNonlinear(*outer, displacement, scale, force);
  }
  const Placement placement{ *affine * m_Samples.grid.toPhysical, affine->matrix * scale, &displacement };
  return this->Compare(placement, force);
}

double Comparison::CompareThroughNonlinear(const Model & outer,
                                           const Field & displacement,
                                           const Matrix3 & scale,
                                           Field * force)
{
  const Grid & grid = m_Samples.grid;
  const auto forEachSample = [&](const auto & visit) {
    m_Samples.domain.ForEachRow([&](const Row & row) {
      for (int i = 0; i < row.n; ++i)
      {
        const std::ptrdiff_t offset = row.offset + i;
        const Vector3 point = grid.Point(row.x + i, row.y, row.z);
        const Vector3 displaced = point + scale * displacement.Get(offset);
        visit(offset, point, displaced);
      }
    });
  };

  Field & composed = this->Allocated(m_ComposedDisplacement);
  forEachSample([&](std::ptrdiff_t offset, const Vector3 & point, const Vector3 & displaced) {
    composed.Set(offset, outer.Map(displaced) - point);
  });
  const double cost = this->Compare({ grid.toPhysical, Identity3(), &composed }, force);

  if (force != nullptr)
  {
    forEachSample([&](std::ptrdiff_t offset, const Vector3 & /*point*/, const Vector3 & displaced) {
      const Vector3 onMapped = force->Get(offset);
      if (!onMapped.is_zero())
      {
        force->Set(offset, scale.transpose() * PullThrough(outer, grid, displaced, onMapped));
      }
    });
  }
  return cost;
}

double Comparison::Compare(const Placement & placement, Field * force)
{
  // The sampler leaves the warped image's gradient in `force`, and the similarity scales it there.
  m_Samples.totalWeight =
    m_Moving.Sample(placement, m_Samples.domain, &m_FixedWeight, m_Samples.warped, m_Samples.weight, force);
  return m_Samples.totalWeight > 0 ? m_Similarity->Evaluate(m_Samples, force) : m_Similarity->WorstCost();
}

Field & Comparison::Allocated(Field & buffer) const
{
  if (!buffer)
  {
    buffer = Field(m_Samples.grid);
  }
  return buffer;
}

Field * Comparison::ForceBuffer(bool wanted) { return wanted ? &this->Allocated(m_Force) : nullptr; }
} // namespace itk::brainwarp
