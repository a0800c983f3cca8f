#include "brainwarp/regularizers/Energy.h"

#include "brainwarp/transforms/Inversion.h"
#include "kernels/Rows.h"

namespace itk::brainwarp
{
namespace
{
class InverseConsistencyEnergy : public Energy
{
public:
  explicit InverseConsistencyEnergy(Model::Pointer partner)
    : m_Partner(std::move(partner))
  {}

  OfParameters Bind(const Model & transform, const Grid & domain) const override
  {
    return transform.GetFieldGrid() ? Energy::Bind(transform, domain) : this->BindOn(transform, domain);
  }

  double OfField(const Field & field, const Domain &, double weight, Field * force) const override
  {
    const Grid & grid = field.grid;
    Size3 margin{};
    Field gaps = this->PartnerInverse(grid, margin);
    const Matrix3 & scale = grid.toPhysical.matrix;
    double volume = 1;
    for (unsigned int d = 0; d < grid.dimension; ++d)
    {
      volume *= grid.size[d] * grid.Spacing(d);
    }
    const double length = std::pow(volume, 1.0 / grid.dimension) / 10;
    const Matrix3 metric = scale.transpose() * scale * (weight / (length * length * static_cast<double>(grid.Count())));
    return Domain::Whole(grid.size).Sum([&](const Row & row) {
      const auto gap = gaps.At(gaps.GetLayout().Offset(margin[0], row.y + margin[1], row.z + margin[2]));
      for (unsigned int c = 0; c < 3; ++c)
      {
        std::transform(gap[c], gap[c] + row.n, field.components[c].At(row.offset), gap[c],
                       [](float inverse, float ours) { return ours - inverse; });
      }
      double sum = 0;
      for (unsigned int k = 0; k < grid.dimension * grid.dimension; ++k)
      {
        const unsigned int c = k / grid.dimension;
        const unsigned int d = k % grid.dimension;
        sum += metric(c, d) * kernels::DotProduct(gap[c], gap[d], row.n);
        if (force != nullptr)
        {
          float * out = force->components[c].At(row.offset);
          std::transform(
            gap[d], gap[d] + row.n, out, out,
            [by = static_cast<float>(2 * metric(c, d))](float value, float total) { return total + by * value; });
        }
      }
      return sum;
    });
  }

private:
  /** In cells, on the grid with a margin from which the partner may bring points into it. */
  Field PartnerInverse(Grid grid, Size3 & margin) const
  {
    for (unsigned int d = 0; d < grid.dimension; ++d)
    {
      margin[d] = 1 + grid.size[d] / 12;
      grid.size[d] += 2 * margin[d];
    }
    grid.toPhysical.offset = grid.Point(-margin[0], -margin[1], -margin[2]);
    const Domain whole = Domain::Whole(grid.size);
    Field field(grid);
    m_Partner->MakeRenderer(grid)->Render(m_Partner->GetParameters(), whole, field);
    Multiply(grid.toPhysical.Inverse().matrix, whole, field);
    return InvertField(field);
  }

  Model::Pointer m_Partner;
};
} // namespace

std::shared_ptr<const Energy> MakeInverseConsistencyEnergy(Model::Pointer partner)
{
  return std::make_shared<InverseConsistencyEnergy>(std::move(partner));
}
} // namespace itk::brainwarp
