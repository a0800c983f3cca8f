#include "brainwarp/transforms/FieldSampler.h"

#include "brainwarp/transforms/SeparableBasis.h"
#include <itkMacro.h>

namespace itk::brainwarp
{
namespace
{
SeparableOperator::Matrices InterpolationMatrices(const Grid & nodes, const Grid & samples)
{
  const auto basis = SeparableBasis::OnNodes(nodes, AxisBasis::Linear, Basis::Order::ByFunction);
  if (!basis->IsAlignedWith(samples))
  {
    itkGenericExceptionMacro("The displacement field must have the direction of the virtual domain.");
  }
  return basis->Sample(samples);
}
} // namespace

FieldSampler::FieldSampler(const Grid & nodes, const Grid & samples)
  : FieldSampler(nodes, InterpolationMatrices(nodes, samples))
{}

FieldSampler::FieldSampler(const Grid & nodes, const SeparableOperator::Matrices & matrices)
  : m_Nodes(nodes)
  , m_Expand(matrices)
  , m_Contract(SeparableOperator::Transposed(matrices))
{}

void FieldSampler::ToSamples(const Field & atNodes, Field & atSamples) const
{
  for (unsigned int component = 0; component < m_Nodes.dimension; ++component)
  {
    m_Expand.Apply(atNodes.components[component], atSamples.components[component]);
  }
}

void FieldSampler::ToNodes(const Field & atSamples, Field & atNodes) const
{
  for (unsigned int component = 0; component < m_Nodes.dimension; ++component)
  {
    m_Contract.Apply(atSamples.components[component], atNodes.components[component]);
  }
}

ScalarVolume FieldSampler::ToNodes(const ScalarVolume & atSamples) const
{
  ScalarVolume atNodes(m_Nodes.size);
  m_Contract.Apply(atSamples, atNodes);
  return atNodes;
}
} // namespace itk::brainwarp
