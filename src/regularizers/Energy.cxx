#include "brainwarp/regularizers/Energy.h"

#include <limits>

namespace itk::brainwarp
{
namespace
{
Grid SamplingGrid(const Model & transform, const Grid & domain)
{
  if (const auto grid = transform.GetFieldGrid())
  {
    return *grid;
  }
  const auto basis = transform.GetBasis();
  return NodesAcross(domain, basis                  ? basis->Resolution()
                             : transform.AsAffine() ? std::numeric_limits<double>::max()
                                                    : domain.Spacing(0));
}
} // namespace

Energy::OfParameters Energy::Bind(const Model & transform, const Grid & domain) const
{
  return this->BindOn(transform, SamplingGrid(transform, domain));
}

Energy::OfParameters Energy::BindOn(const Model & transform, const Grid & grid) const
{
  struct Workspace
  {
    std::unique_ptr<Renderer> renderer;
    Field field;
    Field force;
    Domain nodes;
    Domain cells;
  };
  const Domain nodes = Domain::Whole(grid.size);
  auto work = std::make_shared<Workspace>(
    Workspace{ transform.MakeRenderer(grid), Field(grid), Field(grid), nodes, nodes.Trimmed(0, 1, grid.dimension) });
  return [work, energy = this->shared_from_this()](const double * parameters, double weight, double * gradient) {
    const Matrix3 toCells = work->field.grid.toPhysical.Inverse().matrix;
    work->renderer->Render(parameters, work->nodes, work->field);
    Multiply(toCells, work->nodes, work->field);
    if (gradient == nullptr)
    {
      return energy->OfField(work->field, work->cells, weight, nullptr);
    }
    ClearOutside({}, work->nodes, work->force);
    const double value = energy->OfField(work->field, work->cells, weight, &work->force);
    Multiply(toCells.transpose(), work->nodes, work->force);
    work->renderer->PullBack(work->force, work->nodes, gradient);
    return value;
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
      return {};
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
