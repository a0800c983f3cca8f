#include "regularizers/HyperelasticEnergy.h"

#include "brainwarp/regularizers/Energy.h"
#include "core/KernelViews.h"
#include "core/Prefetch.h"

namespace itk::brainwarp
{
namespace
{
/** The slices of cells in one task. Thinner slabs share out better among threads; thicker ones reuse the cache. */
constexpr int SlabThickness = 4;

/** The kernel's moduli for a field in units of its cells. */
kernels::Elasticity ElasticityOf(const Grid & grid, double shearModulus, double bulkModulus)
{
  kernels::Elasticity elasticity{};
  elasticity.volume = static_cast<float>(bulkModulus);
  for (unsigned int axis = 0; axis < grid.dimension; ++axis)
  {
    for (unsigned int component = 0; component < grid.dimension; ++component)
    {
      const double aspect = grid.Spacing(component) / grid.Spacing(axis); // makes a derivative in cells physical
      elasticity.stretch[axis][component] = static_cast<float>(shearModulus * std::pow(aspect, 2));
    }
  }
  return elasticity;
}

/** Sums the density, times the optional stiffness, over the cells. Adds its derivative to the optional force. */
double SumOverCells(const Field & field,
                    const Domain & cells,
                    const kernels::Elasticity & elasticity,
                    const ScalarVolume * stiffness,
                    Field * force)
{
  const Size3 & size = field.grid.size;
  const auto sumOverSlab = [&](int slab) {
    std::vector<float> scratch(kernels::HyperelasticScratch(size[0]));
    kernels::Elasticity ofRow = elasticity;
    const Span everyRow{ 0, size[1] };
    double sum = 0;
    for (int z = slab * SlabThickness; z < (slab + 1) * SlabThickness; ++z)
    {
      cells.ForRowsOf({ z, everyRow }, [&](const Row & row) {
        PrefetchNeighbours(row, field);
        PrefetchAhead(row, stiffness);
        if (force != nullptr)
        {
          PrefetchNeighbours(row, *force);
        }
        ofRow.stiffness = stiffness == nullptr ? nullptr : stiffness->At(row.offset);
        sum += kernels::HyperelasticEnergy(RowOf(field, row.offset, row.n), ofRow,
                                           force == nullptr ? nullptr : force->At(row.offset).data(), scratch.data());
      });
    }
    return sum;
  };

  // A slice of cells pushes on two slices of nodes, so slabs take turns: first the even ones, then the odd.
  const int slabs = (size[2] + SlabThickness - 1) / SlabThickness;
  double total = 0;
  for (const int parity : { 0, 1 })
  {
    const int tasks = (slabs + 1 - parity) / 2;
    total += ParallelSum(tasks, cells.Count(),
                         [&](std::size_t task) { return sumOverSlab(2 * static_cast<int>(task) + parity); });
  }
  return total;
}

/** The mean of shear/2 |grad u|^2 + bulk/2 (J + 1/J - 2), with u the displacement and J the Jacobian determinant. */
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
    double cellWeight = weight; // one cell's share of the weighted mean
    for (unsigned int axis = 0; axis < grid.dimension; ++axis)
    {
      const int cellsAlongAxis = std::max(grid.size[axis] - 1, 1);
      cellWeight /= cellsAlongAxis;
    }
    const auto elasticity = ElasticityOf(grid, cellWeight * m_ShearModulus, cellWeight * m_BulkModulus);
    return SumOverCells(field, cells, elasticity, nullptr, force);
  }

private:
  double m_ShearModulus;
  double m_BulkModulus;
};
} // namespace

double HalfwayElasticEnergy(const Field & half,
                            const Domain & cells,
                            double shearModulus,
                            double bulkModulus,
                            const ScalarVolume & stiffness,
                            Field & force)
{
  // The whole displacement is 2 u, so its square is four times u's. The volume terms of u and -u share that factor.
  kernels::Elasticity elasticity = ElasticityOf(half.grid, 4 * shearModulus, 2 * bulkModulus);
  elasticity.withOpposite = true;
  return SumOverCells(half, cells, elasticity, &stiffness, &force);
}

std::shared_ptr<const Energy> MakeHyperelasticEnergy(double shearModulus, double bulkModulus)
{
  return std::make_shared<HyperelasticEnergy>(shearModulus, bulkModulus);
}
} // namespace itk::brainwarp
