#ifndef brainwarp_RegularizerList_h
#define brainwarp_RegularizerList_h

#include "itkDeformationRegularizer.h"

namespace itk::brainwarp
{
/** The regularizers attached to a metric, and their energies as of their present settings. */
template <unsigned int VDimension>
class RegularizerList
{
public:
  using RegularizerType = DeformationRegularizer<double, VDimension>;

  void Add(const RegularizerType * regularizer, double weight)
  {
    if (regularizer == nullptr || !std::isfinite(weight) || weight < 0)
    {
      itkGenericExceptionMacro("AddRegularizer needs a regularizer and a finite weight that is not negative.");
    }
    m_Entries.push_back({ regularizer, weight });
    this->Forget();
  }

  void Clear()
  {
    m_Entries.clear();
    this->Forget();
  }

  /** Drops what was prepared for the last domain. */
  void Forget() { m_Penalties.reset(); }

  /** They are made afresh after any change of a regularizer's settings. */
  Penalties & GetPenalties()
  {
    const auto hasChanged = [&](const Entry & entry) { return entry.regularizer->GetMTime() > m_Built.GetMTime(); };
    if (!m_Penalties || std::any_of(m_Entries.begin(), m_Entries.end(), hasChanged))
    {
      m_Penalties = std::make_unique<Penalties>();
      for (const auto & [regularizer, weight] : m_Entries)
      {
        m_Penalties->Add(regularizer->MakeEnergy(), weight);
      }
      m_Built.Modified();
    }
    return *m_Penalties;
  }

  void Print(std::ostream & os, Indent indent) const
  {
    for (const auto & [regularizer, weight] : m_Entries)
    {
      os << indent << "Regularizer: " << weight << " x " << regularizer->GetNameOfClass() << '\n';
    }
  }

private:
  struct Entry
  {
    typename RegularizerType::ConstPointer regularizer;
    double weight;
  };

  std::vector<Entry> m_Entries;
  std::unique_ptr<Penalties> m_Penalties;
  TimeStamp m_Built;
};
} // namespace itk::brainwarp

#endif
