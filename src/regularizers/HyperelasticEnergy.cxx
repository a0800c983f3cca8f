#include "brainwarp/regularizers/Energy.h"

#include "core/KernelViews.h"
#include "core/Prefetch.h"

namespace itk::brainwarp
{
namespace
{
/** The slices of cells in one task. Thinner slabs share out better among threads; thicker ones reuse the cache. */
constexpr int SlabThickness = 4;

/** Sums the density over the cells of one slab, and adds its derivative to the optional force. */
double SumOverSlab(
  int slab, const Field & field, const Domain & cells, const kernels::Elasticity & elasticity, Field * force)
{
  const Size3 & size = field.grid.size;
  std::vector<float> scratch(kernels::HyperelasticScratch(size[0]));
  const Span everyRow{ 0, size[1] };
  double sum = 0;
  for (int z = slab * SlabThickness; z < (slab + 1) * SlabThickness; ++z)
  {
    cells.ForRowsOf({ z, everyRow }, [&](const Row & row) {
      PrefetchNeighbours(row, field);
      if (force != nullptr)
      {
        PrefetchNeighbours(row, *force);
      }
      sum += kernels::HyperelasticEnergy(RowOf(field, row.offset, row.n), elasticity,
                                         force == nullptr ? nullptr : force->At(row.offset).data(), scratch.data());
    });
  }
  return sum;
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
    const kernels::Elasticity elasticity = this->ElasticityOfCell(field.grid, weight);
    const int slabs = (field.grid.size[2] + SlabThickness - 1) / SlabThickness;

    // A slice of cells pushes on two slices of nodes, so slabs take turns: first the even ones, then the odd.
    double total = 0;
    for (const int parity : { 0, 1 })
    {
      const int tasks = (slabs + 1 - parity) / 2;
      total += ParallelSum(tasks, cells.Count(), [&](std::size_t task) {
        const int slab = 2 * static_cast<int>(task) + parity;
        return SumOverSlab(slab, field, cells, elasticity, force);
      });
    }
    return total;
  }

private:
  /** The moduli that give one cell's share of the weighted mean, for a field in units of its cells. */
  kernels::Elasticity ElasticityOfCell(const Grid & grid, double weight) const
  {
    double cellWeight = weight;
    for (unsigned int axis = 0; axis < grid.dimension; ++axis)
    {
      const int cellsAlongAxis = std::max(grid.size[axis] - 1, 1);
      cellWeight /= cellsAlongAxis;
    }

    kernels::Elasticity elasticity{};
    elasticity.volume = static_cast<float>(cellWeight * m_BulkModulus);
    for (unsigned int axis = 0; axis < grid.dimension; ++axis)
    {
      for (unsigned int component = 0; component < grid.dimension; ++component)
      {
        const double aspect = grid.Spacing(component) / grid.Spacing(axis); // makes a derivative in cells physical
        elasticity.stretch[axis][component] = static_cast<float>(cellWeight * m_ShearModulus * std::pow(aspect, 2));
      }
    }
    return elasticity;
  }

  double m_ShearModulus;
  double m_BulkModulus;
};
} // namespace

std::shared_ptr<const Energy> MakeHyperelasticEnergy(double shearModulus, double bulkModulus)
{
  return std::make_shared<HyperelasticEnergy>(shearModulus, bulkModulus);
}
} // namespace itk::brainwarp
