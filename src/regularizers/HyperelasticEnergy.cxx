#include "brainwarp/regularizers/Energy.h"

#include "core/KernelViews.h"
#include "core/Prefetch.h"

namespace itk::brainwarp
{
namespace
{
class HyperelasticEnergy : public Energy
{
public:
  HyperelasticEnergy(double shearModulus, double bulkModulus)
    : m_ShearModulus(shearModulus)
    , m_BulkModulus(bulkModulus)
  {}

  double OfField(const Field & field, const Domain & cells, double weight, Field * force) const override
  {
    const Grid & grid = field.grid;
    for (unsigned int d = 0; d < grid.dimension; ++d)
    {
      weight /= std::max(grid.size[d] - 1, 1);
    }
    kernels::Elasticity elasticity{ {}, static_cast<float>(weight * m_BulkModulus) };
    for (unsigned int d = 0; d < grid.dimension; ++d)
    {
      for (unsigned int c = 0; c < grid.dimension; ++c)
      {
        elasticity.stretch[d][c] =
          static_cast<float>(weight * m_ShearModulus * std::pow(grid.Spacing(c) / grid.Spacing(d), 2));
      }
    }

    // A slice of cells pushes on two slices of nodes, so slabs take turns: first the even ones, then the odd.
    constexpr int Thickness = 4;
    const int slabs = (grid.size[2] + Thickness - 1) / Thickness;
    double total = 0;
    for (const int parity : { 0, 1 })
    {
      total += ParallelSum((slabs + 1 - parity) / 2, cells.Count(), [&](std::size_t index) {
        std::vector<float> scratch(kernels::HyperelasticScratch(grid.size[0]));
        const int first = (2 * static_cast<int>(index) + parity) * Thickness;
        double sum = 0;
        for (int z = first; z < first + Thickness; ++z)
        {
          cells.ForRowsOf({ z, { 0, grid.size[1] } }, [&](const Row & row) {
            PrefetchNeighbours(row, field);
            if (force != nullptr)
            {
              PrefetchNeighbours(row, *force);
            }
            sum +=
              kernels::HyperelasticEnergy(RowOf(field, row.offset, row.n), elasticity,
                                          force == nullptr ? nullptr : force->At(row.offset).data(), scratch.data());
          });
        }
        return sum;
      });
    }
    return total;
  }

private:
  double m_ShearModulus;
  double m_BulkModulus;
};
} // namespace

std::shared_ptr<const Energy> MakeHyperelasticEnergy(double shearModulus, double bulkModulus)
{
  return std::make_shared<HyperelasticEnergy>(shearModulus, bulkModulus);
}
} // namespace itk::brainwarp
