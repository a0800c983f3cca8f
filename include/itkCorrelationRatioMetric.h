#ifndef itkCorrelationRatioMetric_h
#define itkCorrelationRatioMetric_h

#include "brainwarp/core/SettingMacro.h"
#include "itkForceFieldMetric.h"

namespace itk
{
/** \class CorrelationRatioMetric
 * \brief One minus the correlation ratio: the share of the moving image's variance that the fixed one leaves
 * unexplained.
 *
 * It is 0 when the moving intensity is any function of the fixed one, and 1 when they are unrelated, so it
 * holds between contrasts. The bins are even between the fixed image's 0.1 and 99.9 percentiles.
 *
 * Call Initialize again after changing an image, a mask, the virtual domain, the samples, the fixed transform or a
 * setting. One object serves one thread at a time. ForceFieldMetric describes what these metrics share.
 *
 * \ingroup BrainWarp
 */
template <typename TFixedImage, typename TMovingImage>
class ITK_TEMPLATE_EXPORT CorrelationRatioMetric : public ForceFieldMetric<TFixedImage, TMovingImage>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(CorrelationRatioMetric);

  using Self = CorrelationRatioMetric;
  using Superclass = ForceFieldMetric<TFixedImage, TMovingImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(CorrelationRatioMetric, ForceFieldMetric);

  /** Bins of the fixed image; 64 by default. */
  brainwarpSettingMacro(NumberOfHistogramBins, unsigned int, 2, 4096);

protected:
  CorrelationRatioMetric() = default;
  ~CorrelationRatioMetric() override = default;

  std::unique_ptr<brainwarp::Similarity> MakeSimilarity() const override
  {
    return brainwarp::MakeCorrelationRatio(static_cast<int>(m_NumberOfHistogramBins));
  }

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "NumberOfHistogramBins: " << m_NumberOfHistogramBins << '\n';
  }

private:
  unsigned int m_NumberOfHistogramBins{ 64 };
};
} // namespace itk

#endif
