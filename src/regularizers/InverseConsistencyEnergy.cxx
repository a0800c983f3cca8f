#include "brainwarp/regularizers/Energy.h"

#include "brainwarp/transforms/Inversion.h"
#include "kernels/Rows.h"

namespace itk::brainwarp
{
namespace
{
/** The partner may bring points into the grid from outside, so it is inverted with a margin of one in this many
 * voxels. A wider margin allows for larger displacements at the border, and costs time. */
constexpr int VoxelsPerMarginVoxel = 12;

Size3 MarginOf(const Grid & grid)
{
  Size3 margin{};
  for (unsigned int axis = 0; axis < grid.dimension; ++axis)
  {
    margin[axis] = 1 + grid.size[axis] / VoxelsPerMarginVoxel;
  }
  return margin;
}

/** The matrix M for which gap^T M gap, with a gap in cells, is one voxel's share of the weighted energy. */
Matrix3 MetricTensor(const Grid & grid, double weight)
{
  double volume = 1;
  for (unsigned int axis = 0; axis < grid.dimension; ++axis)
  {
    volume *= grid.size[axis] * grid.Spacing(axis);
  }
  const double length = std::pow(volume, 1.0 / grid.dimension) / UnitLengthsPerSide;
  const double voxelWeight = weight / (length * length * static_cast<double>(grid.Count()));
  const Matrix3 & cellsToPhysical = grid.toPhysical.matrix;
  return cellsToPhysical.transpose() * cellsToPhysical * voxelWeight;
}

void AddScaled(const float * values, float scale, float * sums, int n)
{
  for (int i = 0; i < n; ++i)
  {
    sums[i] += scale * values[i];
  }
}

/** The mean squared distance between a displacement and that of its partner's inverse, which is held constant:
 * the inverse consistency term of Johnson and Christensen (2002), appendix B. */
class InverseConsistencyEnergy : public Energy
{
public:
  explicit InverseConsistencyEnergy(Model::Pointer partner)
    : m_Partner(std::move(partner))
  {}

  /** The partner's inverse is not in the transform's basis, so a basis is sampled at every voxel of the domain. */
  OfParameters Bind(const Model & transform, const Grid & domain) const override
  {
    return transform.GetFieldGrid() ? Energy::Bind(transform, domain) : this->BindOn(transform, domain);
  }

  double OfField(const Field & field, const Domain & /*cells*/, double weight, Field * force) const override
  {
    const Grid & grid = field.grid;
    const Size3 margin = MarginOf(grid);
    Field inverse = this->PartnerInverse(grid, margin);
    const Matrix3 metric = MetricTensor(grid, weight);

    return Domain::Whole(grid.size).Sum([&](const Row & row) {
      // The gap takes the place of the inverse, which is not needed again.
      const auto gap = inverse.At(inverse.GetLayout().Offset(margin[0], row.y + margin[1], row.z + margin[2]));
      const auto displacement = field.At(row.offset);
      for (unsigned int c = 0; c < 3; ++c)
      {
        std::transform(displacement[c], displacement[c] + row.n, gap[c], gap[c], std::minus<>());
      }

      double sum = 0;
      for (unsigned int c = 0; c < grid.dimension; ++c)
      {
        for (unsigned int d = 0; d < grid.dimension; ++d)
        {
          sum += metric(c, d) * kernels::DotProduct(gap[c], gap[d], row.n);
          if (force != nullptr)
          {
            AddScaled(gap[d], static_cast<float>(2 * metric(c, d)), force->components[c].At(row.offset), row.n);
          }
        }
      }
      return sum;
    });
  }

private:
  /** In cells, on the grid widened by the margin. */
  Field PartnerInverse(const Grid & grid, const Size3 & margin) const
  {
    Grid widened = grid;
    for (unsigned int axis = 0; axis < grid.dimension; ++axis)
    {
      widened.size[axis] += 2 * margin[axis];
    }
    widened.toPhysical.offset = grid.Point(-margin[0], -margin[1], -margin[2]);

    const Domain whole = Domain::Whole(widened.size);
    Field partner(widened);
    m_Partner->MakeRenderer(widened)->Render(m_Partner->GetParameters(), whole, partner);
    Multiply(widened.toPhysical.Inverse().matrix, whole, partner);
    return InvertField(partner);
  }

  Model::Pointer m_Partner;
};
} // namespace

std::shared_ptr<const Energy> MakeInverseConsistencyEnergy(Model::Pointer partner)
{
  return std::make_shared<InverseConsistencyEnergy>(std::move(partner));
}
} // namespace itk::brainwarp
