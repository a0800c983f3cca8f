#include "brainwarp/regularizers/Energy.h"

#include <limits>

namespace itk::brainwarp
{
namespace
{
/** The coarsest grid that shows all of a transform's detail. */
Grid SamplingGrid(const Model & transform, const Grid & domain)
{
  if (const auto grid = transform.GetFieldGrid())
  {
    return *grid;
  }
  if (const auto basis = transform.GetBasis())
  {
    return NodesAcross(domain, basis->Resolution());
  }
  if (transform.AsAffine())
  {
    return NodesAcross(domain, std::numeric_limits<double>::max());
  }
  return NodesAcross(domain, domain.Spacing(0));
}

/** An energy as a function of a transform's parameters, by way of its field on a grid. */
class SampledEnergy
{
public:
  SampledEnergy(std::shared_ptr<const Energy> energy, const Model & transform, const Grid & grid)
    : m_Energy(std::move(energy))
    , m_Renderer(transform.MakeRenderer(grid))
    , m_Field(grid)
    , m_Force(grid)
    , m_Nodes(Domain::Whole(grid.size))
    , m_Cells(m_Nodes.Trimmed(0, 1, grid.dimension))
  {}

  double Evaluate(const double * parameters, double weight, double * gradient)
  {
    const Matrix3 toCells = m_Field.grid.toPhysical.Inverse().matrix;
    m_Renderer->Render(parameters, m_Nodes, m_Field);
    Multiply(toCells, m_Nodes, m_Field);
    if (gradient == nullptr)
    {
      return m_Energy->OfField(m_Field, m_Cells, weight, nullptr);
    }

    ClearOutside(Domain(), m_Nodes, m_Force);
    const double value = m_Energy->OfField(m_Field, m_Cells, weight, &m_Force);
    Multiply(toCells.transpose(), m_Nodes, m_Force);
    m_Renderer->PullBack(m_Force, m_Nodes, gradient);
    return value;
  }

private:
  std::shared_ptr<const Energy> m_Energy;
  std::unique_ptr<Renderer> m_Renderer;
  Field m_Field;
  Field m_Force;
  Domain m_Nodes;
  Domain m_Cells;
};
} // namespace

Energy::OfParameters Energy::Bind(const Model & transform, const Grid & domain) const
{
  return this->BindOn(transform, SamplingGrid(transform, domain));
}

Energy::OfParameters Energy::BindOn(const Model & transform, const Grid & grid) const
{
  // Shared, as a std::function must be copyable and the buffers are not.
  const auto sampled = std::make_shared<SampledEnergy>(this->shared_from_this(), transform, grid);
  return [sampled](const double * parameters, double weight, double * gradient) {
    return sampled->Evaluate(parameters, weight, gradient);
  };
}

double Penalties::Evaluate(const Model & transform, const Grid & domain, double * gradient)
{
  if (m_Terms.empty())
  {
    return 0;
  }
  const Model::Pointer inner = transform.Split().inner;
  if (m_Watch.HasChanged(inner))
  {
    for (Term & term : m_Terms)
    {
      term.bound = nullptr;
    }
  }
  double total = 0;
  for (Term & term : m_Terms)
  {
    if (!term.bound)
    {
      term.bound = term.energy->Bind(*inner, domain);
    }
    total += term.bound(inner->GetParameters(), term.weight, gradient);
  }
  return total;
}

std::optional<double> Penalties::AsMembraneWeight() const
{
  double total = 0;
  for (const Term & term : m_Terms)
  {
    if (!term.energy->IsMembrane())
    {
      return std::nullopt;
    }
    total += term.weight;
  }
  return total;
}

double Penalties::OfField(const Field & field, const Domain & cells, Field & force) const
{
  double total = 0;
  for (const Term & term : m_Terms)
  {
    total += term.energy->OfField(field, cells, term.weight, &force);
  }
  return total;
}
} // namespace itk::brainwarp
